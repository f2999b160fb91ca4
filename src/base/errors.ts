export type ErrorCode =
  | "USAGE"
  | "NOT_FOUND"
  | "UNSUPPORTED"
  | "REFUSED"
  | "LIMIT"
  | "STALE"
  | "IO"
  | "INTERNAL"
  | "DAMAGED"
  | "MISSING_PREREQUISITES"
  | "LOCKED"
  | "CHANGED"
  | "ABORTED";

/** The one error class of the library. Programs branch on `code`; the message is for people. */
export class GitbaleError extends Error {
  override readonly name = "GitbaleError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

export function damaged(message: string): GitbaleError {
  return new GitbaleError("DAMAGED", message);
}

export function hasCode(error: unknown, ...codes: string[]): error is Error & { code: string } {
  return codes.includes((error as { code?: string } | null)?.code ?? "");
}

/** Parsers know what is wrong and their callers know where: this joins the two. */
export function locateDamage(error: unknown, where: string): unknown {
  if (!hasCode(error, "DAMAGED", "LIMIT")) return error;
  // What is over a limit need not be damaged.
  const place = error.code === "LIMIT" ? where.replace(/ is damaged$/, "") : where;
  return new GitbaleError(error.code as ErrorCode, `${place}: ${error.message}`);
}

export function toGitbaleError(error: unknown): GitbaleError {
  if (error instanceof GitbaleError) return error;
  const { code, message = String(error) } = (error ?? {}) as { code?: unknown; message?: string };
  if (code === "ABORT_ERR") return new GitbaleError("ABORTED", "interrupted", { cause: error });
  if (typeof code === "string" && /^E[A-Z0-9]+$/.test(code)) {
    return new GitbaleError("IO", message, { cause: error });
  }
  return new GitbaleError("INTERNAL", `unexpected error: ${message}`, { cause: error });
}

/** Indented lines for a message, cut so that ten thousand findings stay readable. */
export function listed(lines: string[], most = 20): string {
  const shown = lines.slice(0, most);
  if (lines.length > most) shown.push(`and ${lines.length - most} more`);
  return shown.map((line) => `\n  ${line}`).join("");
}

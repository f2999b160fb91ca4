import type { Finding } from "../findings/findings.js";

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
  /** What the operation had noticed before it failed. */
  findings: Finding[] = [];
  /** @internal The file or folder in which damage was found, if that is known. */
  damagedPath: string | undefined;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown; damagedPath?: string }) {
    super(message, options);
    this.code = code;
    this.damagedPath = options?.damagedPath;
  }
}

export function damaged(message: string, damagedPath?: string): GitbaleError {
  return new GitbaleError("DAMAGED", message, { damagedPath });
}

/** Runs `read`, and notes in any damage that it meets that the damage lies in `path`. */
export function readingFrom<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof GitbaleError && error.code === "DAMAGED") error.damagedPath ??= path;
    throw error;
  }
}

export function hasCode(error: unknown, ...codes: string[]): error is Error & { code: string } {
  return codes.includes((error as { code?: string } | null)?.code ?? "");
}

/** Gives nothing if `read` meets damage. Every other failure is thrown. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (hasCode(error, "DAMAGED")) return undefined;
    throw error;
  }
}

/** What was being read, such as `commit 1234…` or a file's path. For an entry of a pack, also where it starts. */
export interface Location {
  place: string;
  /** The file that holds it. */
  path?: string;
  offset?: number;
}

/** Damage, or something over a limit, that keeps its location apart from its words so that a caller can rename it. */
export class LocatedError extends GitbaleError {
  readonly location: Location;
  readonly problem: string;

  constructor(code: ErrorCode, location: Location, problem: string) {
    // What is over a limit need not be damaged.
    super(code, `${location.place}${code === "DAMAGED" ? " is damaged" : ""}: ${problem}`, {
      damagedPath: location.path,
    });
    this.location = location;
    this.problem = problem;
  }
}

/** Parsers know what is wrong and their callers know where: this joins the two. */
export function locateDamage(error: unknown, where: string | Location): unknown {
  if (!hasCode(error, "DAMAGED", "LIMIT")) return error;
  const location = typeof where === "string" ? { place: where } : where;
  const path = (error as GitbaleError).damagedPath ?? location.path;
  return new LocatedError(error.code as ErrorCode, { ...location, path }, error.message);
}

/** Puts words of the caller's before those of damage or a limit, such as the name of the bundle that was being read. */
export function prefixDamage(error: unknown, prefix: string, path?: string): unknown {
  if (!hasCode(error, "DAMAGED", "LIMIT")) return error;
  const damagedPath = (error as GitbaleError).damagedPath ?? path;
  return new GitbaleError(error.code as ErrorCode, `${prefix}: ${error.message}`, { damagedPath });
}

const FULL = "free some space there and try again; if it is the temporary folder, TMPDIR names another";
const FORBIDDEN = "run as a user who may do that, or name another place";
const ADVICE: Record<string, string> = {
  ENOSPC: FULL,
  EDQUOT: FULL,
  EACCES: FORBIDDEN,
  EPERM: FORBIDDEN,
  EROFS: "name a place that can be written to",
  EMFILE: "raise `ulimit -n`, or work on fewer repositories at once with -j",
  EFBIG: "the disk or `ulimit -f` does not allow a file this large",
  EIO: "the disk may be failing, so check it before you try again",
};

/** Node names no file when a call on a descriptor fails. */
export function locateFailure(error: unknown, path: string): unknown {
  if (error instanceof Error && "syscall" in error && !("path" in error))
    Object.assign(error, { path, message: `${error.message} '${path}'` });
  return error;
}

export function toGitbaleError(error: unknown): GitbaleError {
  if (error instanceof GitbaleError) return error;
  const { code, message = String(error) } = (error ?? {}) as { code?: unknown; message?: string };
  if (code === "ABORT_ERR") return new GitbaleError("ABORTED", "interrupted", { cause: error });
  if (typeof code === "string" && /^E[A-Z0-9]+$/.test(code)) {
    return new GitbaleError("IO", ADVICE[code] ? `${message}; ${ADVICE[code]}` : message, { cause: error });
  }
  return new GitbaleError(
    "INTERNAL",
    `unexpected error: ${message}. This is a fault in gitbale; please report it, with the command that you ran`,
    { cause: error },
  );
}

/** Indented lines for a message, cut so that ten thousand findings stay readable. */
export function listed(lines: string[], most = 20): string {
  const shown = lines.slice(0, most);
  if (lines.length > most) shown.push(`and ${lines.length - most} more`);
  return shown.map((line) => `\n  ${line}`).join("");
}

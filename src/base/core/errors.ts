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

/** The class of every error that the library throws. Programs should branch on `code`; the message is for people. */
export class GitbaleError extends Error {
  override readonly name = "GitbaleError";
  readonly code: ErrorCode;
  /** The warnings and notes that the operation had collected before it failed. */
  findings: Finding[] = [];
  /** @internal The file or folder in which damage was found, if that is known. */
  damagedPath: string | undefined;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown; damagedPath?: string }) {
    super(message, options);
    this.code = code;
    this.damagedPath = options?.damagedPath;
  }
}

/** Makes the error for data that is corrupt or missing, which has the code DAMAGED. */
export function damaged(message: string, damagedPath?: string): GitbaleError {
  return new GitbaleError("DAMAGED", message, { damagedPath });
}

/** Runs `read`. If that throws a DAMAGED error that names no file, `path` is recorded as the damaged file. */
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

/** Runs `read`, and returns undefined if it throws a DAMAGED error. Any other error is thrown on. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (hasCode(error, "DAMAGED")) return undefined;
    throw error;
  }
}

/** Where an error was found. `place` is for messages, such as `commit 1234…`. `offset` is a pack entry's start. */
export interface Location {
  place: string;
  /** The file in which the error was found. */
  path?: string;
  offset?: number;
}

/** A DAMAGED or LIMIT error that stores its location apart from its problem, so a caller can reword the location. */
export class LocatedError extends GitbaleError {
  readonly location: Location;
  readonly problem: string;

  constructor(code: ErrorCode, location: Location, problem: string) {
    // Say "is damaged" only for damage: an object that exceeds a limit may be perfectly valid.
    super(code, `${location.place}${code === "DAMAGED" ? " is damaged" : ""}: ${problem}`, {
      damagedPath: location.path,
    });
    this.location = location;
    this.problem = problem;
  }
}

/** Adds a location to a DAMAGED or LIMIT error. A parser knows what is wrong, but only its caller knows where. */
export function locateDamage(error: unknown, where: string | Location): unknown {
  if (!hasCode(error, "DAMAGED", "LIMIT")) return error;
  const location = typeof where === "string" ? { place: where } : where;
  const path = (error as GitbaleError).damagedPath ?? location.path;
  return new LocatedError(error.code as ErrorCode, { ...location, path }, error.message);
}

/**
 * Puts `prefix`, such as a bundle's name, before the message of a DAMAGED or LIMIT error. Other errors pass through.
 */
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

/** Adds a file's path to a system error, because Node omits the path when a call on a file descriptor fails. */
export function locateFailure(error: unknown, path: string): unknown {
  if (error instanceof Error && "syscall" in error && !("path" in error))
    Object.assign(error, { path, message: `${error.message} '${path}'` });
  return error;
}

/**
 * Converts anything thrown to a `GitbaleError`. A system error gets the code IO and advice for the user. An unknown
 * error gets the code INTERNAL.
 */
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

/** Formats lines as an indented list for a message. After `most` lines, it only says how many more there are. */
export function listed(lines: string[], most = 20): string {
  const shown = lines.slice(0, most);
  if (lines.length > most) shown.push(`and ${lines.length - most} more`);
  return shown.map((line) => `\n  ${line}`).join("");
}

import { hash } from "node:crypto";
import { createRequire } from "node:module";
import { hostname } from "node:os";
import { hasCode } from "../core/errors.js";

/** Node's real `fs`, for reading `/proc` even when the library's caller supplies another file system. */
const system: typeof import("node:fs") = createRequire(import.meta.url)("node:fs");

/** Identifies a process, to tell later if it still runs. Each field but `pid` is a short hash, or zeros if unknown. */
export interface ProcessIdentity {
  machine: string;
  boot: string;
  /** The process's PID namespace. Two containers can share a host name and still have separate process ids. */
  space: string;
  /** When the process started, to tell it from a later process with the same id. */
  start: string;
  pid: number;
}

function digest(text: string, length: number): string {
  return text === "" ? "0".repeat(length) : hash("sha256", text).slice(0, length);
}

/** Returns "" if `read` fails, as reading `/proc` does on systems other than Linux. */
function ifKnown(read: () => string): string {
  try {
    return read();
  } catch {
    return "";
  }
}

const textOf = (path: string): string => ifKnown(() => system.readFileSync(path, "latin1"));

/** Returns the fields of `/proc/PID/stat` from the third on. The second is skipped, as it may contain spaces. */
function statusFields(pid: number): string[] {
  // Use `/proc` only if it shows this process's own id. A container may have its host's `/proc` mounted.
  const status = textOf("/proc/self/stat").startsWith(`${process.pid} `) ? textOf(`/proc/${pid}/stat`) : "";
  return status.slice(status.lastIndexOf(")") + 2).split(" ");
}

const START_FIELD = 19;

/** Identifies this process's PID namespace. Returns "" on systems other than Linux. */
export function pidSpace(): string {
  return ifKnown(() => system.readlinkSync("/proc/self/ns/pid"));
}

let own: ProcessIdentity | undefined;

export function thisProcess(): ProcessIdentity {
  own ??= {
    machine: digest(hostname() + textOf("/etc/machine-id"), 8),
    boot: digest(textOf("/proc/sys/kernel/random/boot_id"), 6),
    space: digest(pidSpace(), 8),
    start: digest(statusFields(process.pid)[START_FIELD] ?? "", 6),
    pid: process.pid,
  };
  return own;
}

/** Whether a process is still running. Returns `undefined` if that cannot be known, as for another machine. */
export function isRunning({ machine, boot, space, start, pid }: ProcessIdentity): boolean | undefined {
  const here = thisProcess();
  const isKnown = (digits: string): boolean => /[^0]/.test(digits);
  const differ = (a: string, b: string): boolean => a !== b && isKnown(a) && isKnown(b);
  if (machine !== here.machine || pid < 1) return undefined;
  if (differ(boot, here.boot)) return false;
  if (space !== here.space) return undefined;
  const fields = statusFields(pid);
  const startNow = digest(fields[START_FIELD] ?? "", 6);
  // The state Z is a zombie: the process has ended, but its parent has not collected it yet.
  if (fields[0] === "Z" || differ(start, startNow)) return false;
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (hasCode(error, "ESRCH")) return false;
  }
  return (isKnown(start) && start === startNow) || undefined;
}

/** Whether a process has certainly ended, given only its host name and id, as recorded in Git's `gc.pid`. */
export function hasEndedOn(host: string, pid: number, space = pidSpace()): boolean {
  return (
    host === hostname() && isRunning({ ...thisProcess(), space: digest(space, 8), start: "", pid }) === false
  );
}

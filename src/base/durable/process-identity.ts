import { hash } from "node:crypto";
import { createRequire } from "node:module";
import { hostname } from "node:os";
import { hasCode } from "../core/errors.js";

/** The system's own files, whatever file system a caller has given. */
const system: typeof import("node:fs") = createRequire(import.meta.url)("node:fs");

/** Enough to tell later whether a process still runs. All but `pid` are short digests, and zeros where unknown. */
export interface ProcessIdentity {
  machine: string;
  boot: string;
  /** Containers may share a host name and not their process ids. */
  space: string;
  /** When it started, as ids are used again. */
  start: string;
  pid: number;
}

function digest(text: string, length: number): string {
  return text === "" ? "0".repeat(length) : hash("sha256", text).slice(0, length);
}

/** Only Linux has these files. */
function ifKnown(read: () => string): string {
  try {
    return read();
  } catch {
    return "";
  }
}

const textOf = (path: string): string => ifKnown(() => system.readFileSync(path, "latin1"));

/** The fields of a process's status from the third on. The second is a name that may hold anything. */
function statusFields(pid: number): string[] {
  // A container may see the `/proc` of its host.
  const status = textOf("/proc/self/stat").startsWith(`${process.pid} `) ? textOf(`/proc/${pid}/stat`) : "";
  return status.slice(status.lastIndexOf(")") + 2).split(" ");
}

const START_FIELD = 19;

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

/** `undefined` where it cannot be known. */
export function isRunning({ machine, boot, space, start, pid }: ProcessIdentity): boolean | undefined {
  const here = thisProcess();
  const isKnown = (digits: string): boolean => /[^0]/.test(digits);
  const differ = (a: string, b: string): boolean => a !== b && isKnown(a) && isKnown(b);
  if (machine !== here.machine || pid < 1) return undefined;
  if (differ(boot, here.boot)) return false;
  if (space !== here.space) return undefined;
  const fields = statusFields(pid);
  const startNow = digest(fields[START_FIELD] ?? "", 6);
  // Z: it is dead, and its parent has not noticed yet.
  if (fields[0] === "Z" || differ(start, startNow)) return false;
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (hasCode(error, "ESRCH")) return false;
  }
  return (isKnown(start) && start === startNow) || undefined;
}

/** True only if it is known to have ended, for a process of which only this much is known, as from Git's `gc.pid`. */
export function hasEndedOn(host: string, pid: number, space = pidSpace()): boolean {
  return (
    host === hostname() && isRunning({ ...thisProcess(), space: digest(space, 8), start: "", pid }) === false
  );
}

import { hasCode } from "./errors.js";
import { readLink } from "./file-system.js";
import { nodeFs } from "./job.js";

/** Enough to tell later whether a process still runs. */
export interface ProcessMark {
  host: string;
  /** Containers may share a host name and not their process ids. */
  space: string;
  pid: number;
}

export function thisProcess(host: string): ProcessMark {
  let space = "";
  try {
    space = readLink(nodeFs, "/proc/self/ns/pid");
  } catch {
    // Only Linux has it.
  }
  return { host, space, pid: process.pid };
}

/** True only if the process is known to have ended. */
export function isGone(other: ProcessMark, own: ProcessMark): boolean {
  if (other.host !== own.host || other.space !== own.space || other.pid < 1) return false;
  try {
    process.kill(other.pid, 0);
    return false;
  } catch (error) {
    return hasCode(error, "ESRCH");
  }
}

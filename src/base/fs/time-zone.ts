/**
 * Detects values of TZ that Node does not follow. Node understands only a zone's name or a whole number of hours, while
 * the operating system also understands paths of zone files and POSIX rules.
 */

import type { FileSystem } from "./file-system.js";
import { realPathFrom } from "./paths.js";

/** If TZ is the path of a zone file, returns that zone's name, such as `Europe/Vienna`. */
export function zoneOfFile(fs: FileSystem): string | undefined {
  const path = /^:?(\/.*)/.exec(process.env.TZ ?? "")?.[1];
  return path && /\/zoneinfo\/(?:posix\/)?(.+)/.exec(realPathFrom(fs, path, ".") ?? "")?.[1];
}

/** Returns a warning if Node's local time may differ from the system's because of the value of TZ. */
export function doubtOfZone(): string | undefined {
  const name = process.env.TZ?.replace(/^:/, "");
  if (!name) return undefined;
  const hours = /^[A-Za-z]{3,}([-+]?\d\d?)$/.exec(name)?.[1];
  if (hours ? new Date().getTimezoneOffset() === 60 * Number(hours) : isZone(name)) return undefined;
  return `local times may be wrong, as gitbale cannot follow TZ=${process.env.TZ}; name a zone, such as TZ=Europe/Vienna`;
}

function isZone(timeZone: string): boolean {
  try {
    const [named, current] = [{ timeZone }, {}].map((options) =>
      new Intl.DateTimeFormat("en", options).resolvedOptions(),
    );
    return named.timeZone === current.timeZone;
  } catch {
    return false;
  }
}

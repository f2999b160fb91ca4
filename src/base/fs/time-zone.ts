/** Node follows TZ only if that names a zone or a whole number of hours. The system follows files and rules too. */

import type { FileSystem } from "./file-system.js";
import { realPathFrom } from "./paths.js";

/** The name of the zone whose file TZ names, if it does. */
export function zoneOfFile(fs: FileSystem): string | undefined {
  const path = /^:?(\/.*)/.exec(process.env.TZ ?? "")?.[1];
  return path && /\/zoneinfo\/(?:posix\/)?(.+)/.exec(realPathFrom(fs, path, ".") ?? "")?.[1];
}

/** Says so if local time may not be the system's. */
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

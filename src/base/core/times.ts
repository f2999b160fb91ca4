import { GitbaleError } from "./errors.js";

const SECONDS: Record<string, number> = { s: 1, min: 60, h: 3600, d: 86_400, w: 604_800 };
const MONTHS: Record<string, number> = { mo: 1, y: 12 };
const DURATION = /^(\d{1,6}(min|mo|[smhdwy]))+$/;
/** As in Git, "yesterday" means 24 hours ago, and not the start or end of that day. */
const YESTERDAY = /^yesterday$/i;
const ISO =
  /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?$/i;

/**
 * Returns the time that is a duration such as `36h` or `1y6mo` before `end`. The unit `m` could mean minutes or months,
 * so it is refused unless `meaningOfM` is given.
 */
export function before(end: number, duration: string, meaningOfM?: "mo"): number {
  if (YESTERDAY.test(duration)) return before(end, "1d");
  if (typeof duration !== "string" || !DURATION.test(duration)) {
    throw new GitbaleError(
      "USAGE",
      `'${duration}' is not a duration; write one such as 26h, 30d or 1y6mo, in s, min, h, d, w, mo or y`,
    );
  }
  let [seconds, months] = [0, 0];
  for (const [, count, written] of duration.matchAll(/(\d+)([a-z]+)/g)) {
    const unit = written === "m" ? meaningOfM : written;
    if (!unit)
      throw new GitbaleError("USAGE", `'${duration}' is ambiguous: write min for minutes or mo for months`);
    seconds += Number(count) * (SECONDS[unit] ?? 0);
    months += Number(count) * (MONTHS[unit] ?? 0);
  }
  const date = new Date(end);
  const day = date.getUTCDate();
  date.setUTCMonth(date.getUTCMonth() - months);
  // If the earlier month is too short, use its last day: a month before 31 March is the end of February.
  if (date.getUTCDate() !== day) date.setUTCDate(0);
  return Number.isNaN(date.getTime()) ? -Infinity : date.getTime() - seconds * 1000;
}

/** Whether `time` is a date or time that is written without a zone, and so is read as local time. */
export function isLocalTime(time: string | Date | undefined): boolean {
  const match = typeof time === "string" ? ISO.exec(time.trim()) : null;
  return match !== null && match[8] === undefined;
}

/**
 * Parses a time, a date, or a duration before `now`. Omitted parts take their latest value, so a date means the end of
 * that day. A time without a zone is local.
 */
export function parseTime(time: string | Date, now = Date.now()): number {
  if (time instanceof Date && !Number.isNaN(time.getTime())) return time.getTime();
  const text = String(time).trim();
  if (DURATION.test(text) || YESTERDAY.test(text)) return before(now, text);
  const refuse = (why: string): Error => new GitbaleError("USAGE", `'${text}' ${why}`);
  const match = ISO.exec(text);
  if (!match) {
    const problem = /^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}/.test(text) ? "is ambiguous" : "is not a time";
    throw refuse(
      `${problem}; write one such as 2031-12-24, 2031-12-24T18:00, 2031-12-24T18:00+01:00, 3d or yesterday`,
    );
  }
  const [, year, month, day, hour = "23", minute = "59", second = "59", fraction = "", zone] = match;
  const wall = Date.UTC(
    +year,
    +month - 1,
    +day,
    +hour,
    +minute,
    +second,
    +fraction.padEnd(3, "9").slice(0, 3),
  );
  if (!new Date(wall).toISOString().startsWith(`${year}-${month}-${day}T${hour}:${minute}:${second}`))
    throw refuse("is not in the calendar");
  if (zone) {
    const [, sign, hours = 0, minutes = 0] = /^([-+])(\d\d):?(\d\d)?$/.exec(zone) ?? [];
    if (+hours > 23 || +minutes > 59) throw refuse("has no such time zone");
    return wall - (sign === "-" ? -1 : 1) * (+hours * 60 + +minutes) * 60_000;
  }
  const offsetAt = (instant: number): number => new Date(instant).getTimezoneOffset() * 60_000;
  const offsets = new Set([offsetAt(wall - 86_400_000), offsetAt(wall + 86_400_000)]);
  const instants = [...offsets]
    .map((offset) => wall + offset)
    .filter((instant) => instant - offsetAt(instant) === wall);
  if (instants.length === 1 || (match[4] === undefined && instants.length > 0)) return Math.max(...instants);
  throw refuse(
    `${instants.length === 0 ? "was skipped" : "is ambiguous, as it came twice"} when the clocks changed here; add a zone`,
  );
}

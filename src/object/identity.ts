import { findByte } from "../base/bytes.js";
import { Flaw } from "./flaws.js";

const SPACE = 32;
const LESS = 60;
const GREATER = 62;

function skipDigits(data: Uint8Array, start: number, end: number): number {
  let at = start;
  while (at < end && data[at] >= 48 && data[at] <= 57) at++;
  return at;
}

function findBracket(data: Uint8Array, start: number, end: number): number {
  let at = start;
  while (at < end && data[at] !== LESS && data[at] !== GREATER) at++;
  return at;
}

/** The flaws of `Name <address> seconds +zone`, given without its newline. */
export function identityFlaws(data: Uint8Array, start: number, end: number): number {
  const open = findBracket(data, start, end);
  if (open === start || open === end || data[open] !== LESS || data[open - 1] !== SPACE)
    return Flaw.badAddress;
  const close = findBracket(data, open + 1, end);
  if (close === end || data[close] !== GREATER) return Flaw.badAddress;
  const date = close + 2;
  const dateEnd = skipDigits(data, date, end);
  const digits = dateEnd - date;
  const dateIsSound =
    data[close + 1] === SPACE && digits > 0 && digits < 19 && (digits === 1 || data[date] !== 48);
  const sign = data[dateEnd + 1];
  const zoneIsSound =
    end === dateEnd + 6 &&
    data[dateEnd] === SPACE &&
    (sign === 43 || sign === 45) &&
    skipDigits(data, dateEnd + 2, end) === end;
  return dateIsSound && zoneIsSound ? 0 : Flaw.badDate;
}

/** The seconds in an identity line, or 0 if it has none. */
export function identityTime(data: Uint8Array, start: number, end: number): number {
  const date = findByte(data, GREATER, start, end) + 2;
  const dateEnd = Math.min(skipDigits(data, date, end), date + 18);
  let seconds = 0;
  for (let at = date; at < dateEnd; at++) seconds = seconds * 10 + data[at] - 48;
  return seconds;
}

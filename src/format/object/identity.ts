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

/** Returns the flaws of an author, committer or tagger value: `Name <address> seconds +zone`, without its newline. */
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

const LARGEST_TIME = 2n ** 64n - 1n;

/**
 * Reads the time from a committer line exactly as Git's `parse_commit_date` does: it takes the number after the last
 * `>`, as C's `strtoumax` would. Returns 0 if there is none, and a `bigint` if a `number` cannot hold it exactly.
 */
export function committerTime(data: Uint8Array, start: number, end: number): number | bigint {
  let at = end;
  while (at > start && data[at - 1] !== GREATER) at--;
  if (at === start) return 0;
  while (at < end && (data[at] === SPACE || data[at] === 9 || data[at] === 13)) at++;
  const isNegative = data[at] === 45;
  if (isNegative) at++;
  const digitsEnd = skipDigits(data, at, end);
  let seconds = 0;
  for (let digit = at; digit < digitsEnd; digit++) seconds = seconds * 10 + (data[digit] - 48);
  if (seconds === 0 || (!isNegative && Number.isSafeInteger(seconds))) return seconds;
  if (seconds > 2 ** 65) return LARGEST_TIME;
  const exact = BigInt(Buffer.from(data.subarray(at, digitsEnd)).toString("latin1").replace(/^0+/, ""));
  return exact > LARGEST_TIME ? LARGEST_TIME : BigInt.asUintN(64, isNegative ? -exact : exact);
}

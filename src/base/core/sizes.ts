import { GitbaleError } from "./errors.js";

const UNITS: Record<string, number> = { "": 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };

/** Parses a number as written in Git's options and config, such as `250` or `2g`. Returns undefined if invalid. */
export function sizeIn(text: string): number | undefined {
  const [, digits, unit] = /^(\d{1,15})([kmg]?)$/i.exec(text) ?? [];
  return digits === undefined ? undefined : Number(digits) * UNITS[unit.toLowerCase()];
}

export function parseSize(text: string, what: string): number {
  const size = sizeIn(text.trim());
  if (size !== undefined) return size;
  throw new GitbaleError(
    "USAGE",
    `${what} must be a whole number, which may end in k, m or g; it is '${text}'`,
  );
}

/** A repository's name is escaped as in a URL, so that it is one folder on any system. */
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { sha256 } from "../records/manifest.js";

const LONGEST_FOLDER_NAME = 240;
const DIGEST = /--[0-9a-f]{64}$/;

function escaped(name: string): string {
  return encodeText(name)
    .toString("latin1")
    .replace(
      /^\.|\.$|[^\w.-]/g,
      (char) => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`,
    );
}

/**
 * The name of a repository's folder in a store. A long name is truncated, and the SHA-256 of the full name is appended.
 * The result is itself a valid repository name, so an older release that does not shorten names still finds the folder.
 */
export function folderOfName(name: string): string {
  if (name === "") throw new GitbaleError("USAGE", "a repository's name cannot be empty");
  if (escaped(name).length <= LONGEST_FOLDER_NAME) return escaped(name);
  const characters = [...name].slice(0, LONGEST_FOLDER_NAME);
  const shortened = (): string => escaped(`${characters.join("")}--${sha256(encodeText(name))}`);
  while (shortened().length > LONGEST_FOLDER_NAME) characters.pop();
  return shortened();
}

export function nameOfFolder(folder: string): string {
  const bytes = folder.replace(/%([0-9A-F]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return decodeText(Buffer.from(bytes, "latin1"));
}

/** Whether a name ends in a digest, as the names that `folderOfName` has shortened do. */
export function mayBeShortened(name: string): boolean {
  return DIGEST.test(name);
}

/** Orders snapshot ids by the number that starts each id. Unlike a clock, the number never runs backwards. */
export function compareIds(a: string, b: string): number {
  return a.length - b.length || (a < b ? -1 : a > b ? 1 : 0);
}

/** The number that starts a snapshot id: 12 for `000012-3fa9c01b`. */
export function sequenceOf(id: string): number {
  return Number.parseInt(id, 10);
}

/** Converts a blob for checkout (line ends, `$Id$`, encoding), as its attributes and the config ask. */

import { isUtf8 } from "node:buffer";
import type { Config } from "../../format/config/config.js";
import type { Attributes } from "./attributes.js";

const UTF_16 = /^utf-?16(|be|le|be-bom|le-bom)$/i;

/**
 * Matches `$Id$` and an already expanded `$Id: … $`. A keyword with spaces inside its value belongs to another version
 * control system, and does not match.
 */
const IDENT = /\$Id(?::(?:[^$\n][^$\n ]* ?)?)?\$/g;

function encodingOf(attributes: Attributes): string | undefined {
  const encoding = attributes.get("working-tree-encoding");
  return typeof encoding === "string" && !/^(utf-?8)?$/i.test(encoding) ? encoding : undefined;
}

/**
 * Returns the file's attribute that gitbale cannot apply, if any: a custom filter, or an encoding other than UTF-16.
 */
export function foreignConversion(attributes: Attributes): string | undefined {
  const filter = attributes.get("filter");
  const encoding = encodingOf(attributes);
  if (typeof filter === "string" && filter !== "lfs" && filter !== "annex") return `filter=${filter}`;
  return encoding && !UTF_16.test(encoding) ? `working-tree-encoding=${encoding}` : undefined;
}

/** Names the attribute, if any, that may make `converted` change a blob's bytes. */
export function ownConversion(attributes: Attributes, config: Config | undefined): string | undefined {
  if (attributes.get("ident") === true) return "ident";
  if (encodingOf(attributes)) return "working-tree-encoding";
  return crlfRule(attributes, config) && "eol=crlf";
}

/**
 * Returns the content of the blob `id` as Git would check it out. A blob that has a configured smudge filter is
 * returned unchanged, since gitbale does not run filters.
 */
export function converted(
  data: Buffer,
  id: string,
  attributes: Attributes,
  config: Config | undefined,
): Buffer {
  const filter = foreignConversion(attributes)?.startsWith("filter=") && attributes.get("filter");
  if (filter && (config?.get(`filter.${filter}.smudge`) || config?.get(`filter.${filter}.process`)))
    return data;
  let bytes = data;
  if (attributes.get("ident") === true)
    bytes = Buffer.from(
      bytes.toString("latin1").replace(IDENT, () => `$Id: ${id} $`),
      "latin1",
    );
  const rule = crlfRule(attributes, config);
  if (rule) bytes = withCrlf(bytes, rule);
  const form = UTF_16.exec(encodingOf(attributes) ?? "")?.[1].toLowerCase();
  if (form === undefined || bytes.length === 0 || !isUtf8(bytes)) return bytes;
  const wide = Buffer.from(
    (form === "" || form.endsWith("bom") ? "\ufeff" : "") + bytes.toString(),
    "utf16le",
  );
  return form.startsWith("be") ? wide.swap16() : wide;
}

/** Says when line ends become CRLF: always ("text"), only in files that look like text ("auto"), or never. */
function crlfRule(attributes: Attributes, config: Config | undefined): "text" | "auto" | undefined {
  const text = [attributes.get("text"), attributes.get("crlf")].find(
    (value) => typeof value === "boolean" || value === "auto" || value === "input",
  );
  const eol = attributes.get("eol");
  if (text === false || (text === "input" && eol !== "crlf") || eol === "lf") return undefined;
  const autocrlf =
    config?.get("core.autocrlf")?.toLowerCase() === "input" ? "input" : config?.isOn("core.autocrlf");
  const native = config?.get("core.eol")?.toLowerCase() ?? "native";
  const isDefault =
    autocrlf === true ||
    (!autocrlf &&
      text !== undefined &&
      (native === "crlf" || (native === "native" && process.platform === "win32")));
  if (eol !== "crlf" && !isDefault) return undefined;
  return text === "auto" || (text === undefined && eol !== "crlf") ? "auto" : "text";
}

/** Turns LF line ends into CRLF. With "auto", binary data and text that already has a CR are left unchanged. */
export function withCrlf(data: Buffer, rule: "text" | "auto"): Buffer {
  if (rule === "auto" && (data.includes(13) || looksBinary(data))) return data;
  return Buffer.from(data.toString("latin1").replace(/(?<!\r)\n/g, "\r\n"), "latin1");
}

function looksBinary(data: Buffer): boolean {
  let unprintable = data.at(-1) === 26 ? -1 : 0;
  let lineEnds = 0;
  for (const byte of data) {
    if (byte === 0) return true;
    if (byte === 10) lineEnds++;
    else if (byte === 127 || (byte < 32 && byte !== 8 && byte !== 9 && byte !== 12 && byte !== 27))
      unprintable++;
  }
  return (data.length - lineEnds - unprintable) >> 7 < unprintable;
}

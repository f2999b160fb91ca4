/** What a checkout must do to a blob, by its attributes and the repository's config. */

import type { Config } from "../../format/config/config.js";
import type { Attributes } from "./attributes.js";

/** The attribute, if any, that only Git and the user's own programs can apply. */
export function foreignConversion(attributes: Attributes): string | undefined {
  const filter = attributes.get("filter");
  const encoding = attributes.get("working-tree-encoding");
  if (typeof filter === "string" && filter !== "lfs") return `filter=${filter}`;
  if (typeof encoding === "string" && !/^(utf-?8)?$/i.test(encoding))
    return `working-tree-encoding=${encoding}`;
  return attributes.get("ident") === true ? "ident" : undefined;
}

/** Whether line ends become CRLF: always, only in what looks like text, or never. */
export function crlfRule(attributes: Attributes, config: Config | undefined): "text" | "auto" | undefined {
  const text = attributes.get("text") ?? attributes.get("crlf");
  const eol = attributes.get("eol");
  if (text === false || text === "input" || eol === "lf") return undefined;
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

import { damaged } from "../../base/core/errors.js";

export interface Setting {
  /** `section.name` or `section.subsection.name`. Only the subsection keeps its letter case. */
  key: string;
  /** The value, or `null` for a name with no `=`, which Git reads as true. */
  value: string | null;
}

export interface ConfigEntry extends Setting {
  /** Where `name = value` lies in the text, without its line end. */
  start: number;
  end: number;
}

/** `[section]` or `[section "subsection"]`. */
const SECTION = /\[(?!\])([A-Za-z0-9.-]*)(?:[ \t\r]+"((?:[^"\\\n]|\\[^\n])*)")?\]/y;
const NAME = /([A-Za-z][A-Za-z0-9-]*)[ \t]*(?:(=)|(?=\r?\n|$))/y;
const BLANK = /[ \t\r\n]+|[#;][^\n]*/y;
const ESCAPES: Record<string, string> = { n: "\n", t: "\t", b: "\b", "\\": "\\", '"': '"' };

/** Parses one config file, without following its includes. */
export function parseConfig(text: string, path: string): ConfigEntry[] {
  const entries: ConfigEntry[] = [];
  let section = "";
  let at = text.startsWith("\ufeff") ? 1 : 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const badLine = (): Error =>
    damaged(`line ${text.slice(0, at).split("\n").length} of ${path} is not valid config`, path);
  while (at < text.length) {
    if (take(BLANK)) continue;
    const start = at;
    const heading = take(SECTION);
    if (heading) {
      const subsection = heading[2] === undefined ? "" : `${heading[2].replace(/\\(.)/gs, "$1")}.`;
      section = `${heading[1].toLowerCase()}.${subsection}`;
      continue;
    }
    const name = take(NAME);
    const parsed = name?.[2] ? parseValue(text, at) : { value: null, end: at };
    if (!name || !parsed) throw badLine();
    at = parsed.end;
    entries.push({ key: section + name[1].toLowerCase(), value: parsed.value, start, end: at });
  }
  return entries;
}

function parseValue(text: string, start: number): { value: string; end: number } | undefined {
  const lineEndAt = (at: number): number => (text[at] === "\n" ? 1 : text.startsWith("\r\n", at) ? 2 : 0);
  let value = "";
  // Unquoted white space is collected here, and is added to the value only if more of the value follows.
  let spaces = "";
  let quoted = false;
  let at = start;
  for (; at < text.length && !lineEndAt(at); at++) {
    const char = text[at];
    if (!quoted && (char === "#" || char === ";")) break;
    if (!quoted && (char === " " || char === "\t" || char === "\r")) {
      if (value !== "") spaces += char;
      continue;
    }
    value += spaces;
    spaces = "";
    if (char === '"') quoted = !quoted;
    else if (char !== "\\") value += char;
    else if (lineEndAt(at + 1)) at += lineEndAt(at + 1);
    else if (Object.hasOwn(ESCAPES, text[++at])) value += ESCAPES[text[at]];
    else if (at < text.length) return undefined;
  }
  return quoted ? undefined : { value, end: Math.min(at, text.length) };
}

import { type ConfigEntry, parseConfig } from "./config-syntax.js";

function quoted(value: string): string {
  const escaped = value.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
  return /^\s|\s$|[#;\t]/.test(value) ? `"${escaped}"` : escaped;
}

/** Gives entries new values, or removes those for which `change` gives `null`. All other text stays as it is. */
export function editConfig(
  text: string,
  path: string,
  change: (entry: ConfigEntry) => string | null | undefined,
): string {
  let edited = text;
  // Edit the last entry first, so that the offsets of the remaining entries stay valid.
  for (const entry of parseConfig(text, path).reverse()) {
    const value = change(entry);
    if (value === undefined || value === entry.value) continue;
    const name = (/^[\w-]+/.exec(text.slice(entry.start)) as string[])[0];
    const [before, after] = [edited.slice(0, entry.start), edited.slice(entry.end)];
    const isWholeLine = /(^|\n)[ \t]*$/.test(before) && /^\r?(\n|$)/.test(after);
    if (value !== null) edited = `${before}${name} = ${quoted(value)}${after}`;
    else edited = isWholeLine ? before.replace(/[ \t]*$/, "") + after.replace(/^\r?\n/, "") : before + after;
  }
  return edited;
}

/** Sets or removes a key of the form `section.name`. */
export function setConfig(text: string, path: string, key: string, value: string | null): string {
  const isThere = parseConfig(text, path).some((entry) => entry.key === key);
  if (isThere || value === null)
    return editConfig(text, path, (entry) => (entry.key === key ? value : undefined));
  const [section, name] = key.split(".");
  return `${text}${/(^|\n)$/.test(text) ? "" : "\n"}[${section}]\n\t${name} = ${quoted(value)}\n`;
}

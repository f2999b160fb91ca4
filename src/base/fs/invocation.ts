/** How this process was started, byte for byte. Node turns what is not UTF-8 into U+FFFD, which names another file. */
import { createRequire } from "node:module";
import { decodeText } from "../core/byte-text.js";
import { unlessItFails } from "./file-system.js";

const system: typeof import("node:fs") = createRequire(import.meta.url)("node:fs");

/** Only Linux keeps the bytes. Elsewhere the text stays as Node gave it, and names no file. */
function originalTexts(file: "cmdline" | "environ"): string[] {
  const bytes = unlessItFails(() => system.readFileSync(`/proc/self/${file}`));
  return bytes ? decodeText(bytes).split("\0").slice(0, -1) : [];
}

function wasAltered(text: string | undefined): text is string {
  return text?.includes("\ufffd") === true;
}

/** The original of a text, if it is one. A program may have changed the text since it started. */
function restored(text: string, original: string | undefined): string {
  const outline = (each: string): string => each.replace(/[\ufffd\udc80-\udcff]+/gu, "\ufffd");
  return original !== undefined && outline(original) === outline(text) ? original : text;
}

export function currentFolder(): string {
  const folder = process.cwd();
  return wasAltered(folder) ? decodeText(system.realpathSync.native(".", { encoding: "buffer" })) : folder;
}

/** `args` are the last of `process.argv`. */
export function exactArguments(args: string[]): string[] {
  const originals = args.some(wasAltered) ? originalTexts("cmdline").slice(-args.length) : [];
  return args.map((arg, i) => restored(arg, originals[i]));
}

export function environmentVariable(name: string): string | undefined {
  const value = process.env[name];
  if (!wasAltered(value)) return value;
  const setting = originalTexts("environ").find((each) => each.startsWith(`${name}=`));
  return restored(value, setting?.slice(name.length + 1));
}

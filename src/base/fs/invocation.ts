/**
 * Reads this process's arguments, environment and current folder byte for byte. Node replaces bytes that are not UTF-8
 * with U+FFFD, so a path from Node may name the wrong file.
 */
import { createRequire } from "node:module";
import { decodeText } from "../core/byte-text.js";
import { unlessItFails } from "./file-system.js";

const system: typeof import("node:fs") = createRequire(import.meta.url)("node:fs");

/** Reads the original arguments or environment from `/proc`. That works only on Linux; elsewhere it returns none. */
function originalTexts(file: "cmdline" | "environ"): string[] {
  const bytes = unlessItFails(() => system.readFileSync(`/proc/self/${file}`));
  return bytes ? decodeText(bytes).split("\0").slice(0, -1) : [];
}

function wasAltered(text: string | undefined): text is string {
  return text?.includes("\ufffd") === true;
}

/**
 * Returns `original` if `text` is Node's lossy decoding of it. Otherwise the program has changed the value since it
 * started, and `text` is returned.
 */
function restored(text: string, original: string | undefined): string {
  const outline = (each: string): string => each.replace(/[\ufffd\udc80-\udcff]+/gu, "\ufffd");
  return original !== undefined && outline(original) === outline(text) ? original : text;
}

/** Like `process.cwd()`, but keeps bytes that are not UTF-8. */
export function currentFolder(): string {
  const folder = process.cwd();
  return wasAltered(folder) ? decodeText(system.realpathSync.native(".", { encoding: "buffer" })) : folder;
}

/** Restores the bytes of arguments that are not UTF-8. `args` must be the last items of `process.argv`. */
export function exactArguments(args: string[]): string[] {
  const originals = args.some(wasAltered) ? originalTexts("cmdline").slice(-args.length) : [];
  return args.map((arg, i) => restored(arg, originals[i]));
}

/** Like `process.env[name]`, but keeps bytes that are not UTF-8. */
export function environmentVariable(name: string): string | undefined {
  const value = process.env[name];
  if (!wasAltered(value)) return value;
  const setting = originalTexts("environ").find((each) => each.startsWith(`${name}=`));
  return restored(value, setting?.slice(name.length + 1));
}

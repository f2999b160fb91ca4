import { createReadStream, fstatSync } from "node:fs";
import { isatty } from "node:tty";
import { GitbaleError } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";

export function storeNamed(argument: string): string | AsyncIterable<Uint8Array> {
  return sourceNamed(argument, "pipe an archive in, or name a store");
}

/**
 * Returns the argument as a path, or standard input if the argument is absent or `-`. Throws if standard input is
 * needed but is a terminal, with `advice` at the end of the message.
 */
export function sourceNamed(
  argument: string | undefined,
  advice: string,
): string | AsyncIterable<Uint8Array> {
  if (argument !== undefined && argument !== "-") return argument;
  if (isatty(0)) throw new GitbaleError("USAGE", `standard input is a terminal; ${advice}`);
  return fstatSync(0).isFile()
    ? createReadStream("", { fd: 0, highWaterMark: BLOCK_SIZE, autoClose: false })
    : process.stdin;
}

/** Gets a passphrase from the user: from a file, or typed at the terminal. */
import { closeSync, openSync, writeSync } from "node:fs";
import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { ReadStream } from "node:tty";
import { GitbaleError } from "../../base/core/errors.js";
import { nodeFs, unlessItFails } from "../../base/fs/file-system.js";
import { readFileOrPipe, typedLinesOf } from "../../base/fs/typed-text.js";

const [KEYBOARD, SCREEN] =
  process.platform === "win32" ? ["\\\\.\\CONIN$", "\\\\.\\CONOUT$"] : ["/dev/tty", "/dev/tty"];

/** The passphrase in a file is its first line, with any spaces, as `pass` and similar programs print it. */
export function readPassphraseFile(path: string): string {
  const [line] = typedLinesOf(readFileOrPipe(nodeFs, path), path);
  if (line === "")
    throw new GitbaleError("USAGE", `the first line of ${path} is empty, and must be the passphrase`);
  return line;
}

/**
 * Asks at the terminal without showing what is typed, and returns `undefined` if there is no terminal. Standard input
 * is not used, as it may carry an archive or Git's commands.
 */
export async function askAtTerminal(prompt: string, signal: AbortSignal): Promise<string | undefined> {
  const keyboard = unlessItFails(() => openSync(KEYBOARD, "r+"));
  if (keyboard === undefined) return undefined;
  const screen = openSync(SCREEN, "w");
  const input = new ReadStream(keyboard);
  // readline switches the terminal's echo off and handles the editing keys. What it would draw is thrown away.
  const output = new Writable({ write: (_bytes, _encoding, done) => done() });
  const editor = createInterface({ input, output, terminal: true, historySize: 0, signal });
  try {
    writeSync(screen, prompt);
    const line = await new Promise<string | undefined>((resolve) => {
      editor.once("line", resolve).once("close", () => resolve(undefined));
      // While echo is off, Ctrl-C arrives as a key and not as a signal.
      editor.once("SIGINT", () => process.kill(process.pid, "SIGINT"));
    });
    signal.throwIfAborted();
    return line;
  } finally {
    editor.close();
    input.destroy();
    writeSync(screen, "\n");
    closeSync(screen);
  }
}

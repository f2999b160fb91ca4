import { execFileSync } from "node:child_process";
import { mkdtempSync, openSync, readSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/**
 * Starts a process that serves the tests, and returns a function that asks it and waits. `start` gets two named pipes.
 * The process reads a line from the first, and answers with a number on the second. The answer is NaN if it has died.
 * It must end when the requests do, which is when this process ends.
 */
export function startAssistant(start) {
  const folder = mkdtempSync(join(tmpdir(), "assistant-"));
  const pipes = ["requests", "replies"].map((name) => join(folder, name));
  execFileSync("mkfifo", pipes);
  start(pipes).unref();
  const [requests, replies] = [openSync(pipes[0], "w"), openSync(pipes[1], "r")];
  rmSync(folder, { recursive: true });
  return (line) => {
    writeSync(requests, `${line}\n`);
    const reply = Buffer.alloc(8);
    return Number.parseInt(reply.toString("latin1", 0, readSync(replies, reply)), 10);
  };
}

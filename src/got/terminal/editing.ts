import { join } from "node:path";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { randomSuffix, writeFileDurably } from "../../base/durable/durable.js";
import { exactStatusOf } from "../../base/fs/exact-status.js";
import { readFile } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { runEditor } from "./programs.js";
import type { Terminal } from "./terminal.js";

interface Place {
  job: Job;
  terminal: Terminal;
}

/** Lets the user edit a text. `isSaved` says whether the editor wrote the file. */
export function editText(
  { job, terminal }: Place,
  name: string,
  start: string,
): { text: string; isSaved: boolean } {
  const { fs } = job;
  const path = join(job.scratch.createFolder(), name);
  writeFileDurably(fs, path, encodeText(start));
  // Backdate the file, so that saving it changes its time even if that happens at once.
  const earlier = Math.floor(Date.now() / 1000) - 2;
  fs.utimesSync(path, earlier, earlier);
  const before = exactStatusOf(fs, path).mtimeNs;
  terminal.flush();
  runEditor(path);
  const text = decodeText(readFile(fs, path) ?? Buffer.alloc(0));
  return { text, isSaved: text !== start || exactStatusOf(fs, path).mtimeNs !== before };
}

/** Asks for a log message in the editor. If the command later fails, the message is saved to a file in `folder`. */
export function editMessage(place: Place, start: string, folder: string, mustBeSaved = true): string {
  const { text, isSaved } = editText(place, "logmsg", start);
  const message = text
    .replace(/^\ufeff/, "")
    .replace(/^#.*\r?\n?/gm, "")
    .trim();
  if ((mustBeSaved && !isSaved) || message === "")
    throw new GitbaleError(
      "REFUSED",
      `the log message ${message ? "was not saved" : "is empty"}, so nothing was done`,
    );
  const { job } = place;
  job.amendFailure((error) => {
    const path = join(folder, `logmsg-${randomSuffix()}`);
    try {
      writeFileDurably(job.fs, path, encodeText(`${message}\n`), 0o600);
      error.message += `\nThe log message is kept in ${path}`;
    } catch {
      error.message += `\nThe log message was:\n${message}`;
    }
  });
  return message;
}

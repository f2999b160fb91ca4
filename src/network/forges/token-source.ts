/** Reads the forge's token from a file, or from the output of a command. */
import { GitbaleError, toGitbaleError } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import { keepSecret } from "../../base/core/secrets.js";
import { readTypedLines } from "../../base/fs/typed-text.js";
import type { Job } from "../../base/jobs/job.js";
import { runProgram } from "../settings/programs.js";

export type TokenSource = { file: string } | { command: string };

export const LONGEST_TOKEN = 16 * KiB;

/** Whether `text` can go into an HTTP header as a token. */
export function isLikeToken(text: string): boolean {
  return /^[!-~]+$/.test(text);
}

/**
 * No message shows the path, the command or what the command prints. Each may hold a secret, as the path does if the
 * user gives the token itself by mistake.
 */
export async function readToken(job: Job, source: TokenSource): Promise<string> {
  const isFile = "file" in source;
  const lines = isFile ? linesOfFile(job, source.file) : await linesOfCommand(job, source.command);
  const what = isFile ? "the file of --token-file" : "the output of --token-command";
  const refuse = (problem: string): Error =>
    new GitbaleError(isFile ? "USAGE" : "REFUSED", `${what} ${problem}`);
  if (lines.length === 0) throw refuse("has no token");
  if (lines.length > 1) throw refuse("has several lines, and must have only the token");
  const [token] = lines;
  if (!isLikeToken(token)) throw refuse("has spaces or other characters that no token has");
  if (token.length > LONGEST_TOKEN) throw refuse("is longer than any token");
  keepSecret(token);
  return token;
}

function linesOfFile({ fs }: Job, path: string): string[] {
  try {
    return readTypedLines(fs, path);
  } catch (error) {
    const why = toGitbaleError(error).message.replaceAll(path, "it");
    throw new GitbaleError("USAGE", `the file of --token-file cannot be read: ${why}`);
  }
}

async function linesOfCommand(job: Job, command: string): Promise<string[]> {
  const { code, output } = await runProgram(job, ["sh", "-c", command], "");
  if (code === 0) return output.split(/[\r\n]/).flatMap((line) => line.trim() || []);
  const failure =
    code === null
      ? "could not be started, was killed or gave no answer in time"
      : `ended with ${code}${code === 127 ? ", as for a program that is not installed" : ""}`;
  throw new GitbaleError("REFUSED", `--token-command ${failure}; run it by hand to see why`);
}

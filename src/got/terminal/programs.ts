/** The two programs that Got's commands start: the user's editor, and ssh-keygen for signed tags. */
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { GitbaleError } from "../../base/core/errors.js";

/**
 * Runs the user's editor on a file. Got accepts only a program's name; a command line such as `code --wait` is run
 * through the shell, as Git does.
 */
export function runEditor(path: string): void {
  const editor = process.env.VISUAL || process.env.EDITOR || "vi";
  const [program, ...args] =
    /\s/.test(editor) && !existsSync(editor) ? ["sh", "-c", `${editor} "$@"`, "sh", path] : [editor, path];
  // Ignore Ctrl-C and Ctrl-\ while the editor runs, since they are meant for the editor.
  const ignore = (): void => {};
  const signals = ["SIGINT", "SIGQUIT"];
  for (const signal of signals) process.on(signal, ignore);
  const { error, status } = spawnSync(program, args, { stdio: "inherit" });
  for (const signal of signals) process.off(signal, ignore);
  if (error)
    throw new GitbaleError("IO", `the editor '${editor}' cannot be started; VISUAL or EDITOR names another`);
  if (status !== 0) throw new GitbaleError("REFUSED", `the editor '${editor}' failed`);
}

/** Runs `ssh-keygen` and returns its output, or undefined if it fails. Its error messages go to standard error. */
export function runSshKeygen(args: string[], input: Buffer): Buffer | undefined {
  const { error, status, stdout } = spawnSync("ssh-keygen", args, {
    input,
    stdio: ["pipe", "pipe", "inherit"],
  });
  if (error && status === null)
    throw new GitbaleError("IO", "signed tags need ssh-keygen, which cannot be started");
  return status === 0 ? stdout : undefined;
}

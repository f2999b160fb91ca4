/** Prints the candidates for a shell's completion script. If it prints nothing, the shell completes a path. */
import { COMMANDS } from "./commands.js";
import { SCRIPTS } from "./completion-scripts.js";
import { yargsFor } from "./help.js";
import { type Command, findCommand } from "./shared/command.js";
import type { Console } from "./shared/console.js";
import { DONE } from "./shared/exit-codes.js";

/**
 * `words` is the command line, starting with the program's name. The word to complete is the last, unless COMP_CWORD
 * gives its index.
 */
export async function complete(words: string[], console: Console): Promise<number> {
  const cursor = process.env.COMP_CWORD;
  // Only the zsh and fish scripts pass COMP_CWORD, and both want candidates in the form `word:description`. yargs
  // chooses the form by SHELL and ZSH_NAME. Those describe the user's login shell, so they are set here for the shell
  // that is asking.
  Object.assign(process.env, { SHELL: cursor ? "zsh" : "bash", ZSH_NAME: "" });
  const at = cursor ? Number(cursor) : Math.max(1, words.length - 1);
  const current = words[at] ?? "";
  const found = await candidates(words.slice(1, at), current);
  await console.print(found.filter((line) => line.split(":")[0].startsWith(current)));
  return DONE;
}

/**
 * Finds the candidates for the word `current`. yargs would offer options even where a path belongs, so it is asked only
 * if the word must be an option or a command.
 */
async function candidates(before: string[], current: string): Promise<readonly string[]> {
  const [word, ...rest] = before[0] === "--no-pager" ? before.slice(1) : before;
  const command = findCommand(COMMANDS, word);
  if (word !== undefined && (!command || rest.includes("--") || needsValue(command, rest.at(-1)))) return [];
  if (current.startsWith("-")) {
    const options = await (await yargsFor(command)).getCompletion(["-"]);
    return options.filter((line) => line.startsWith("--"));
  }
  if (rest.length > 0) return [];
  if (word === "completion") return [...SCRIPTS.keys()];
  if (command && word !== "help") return [];
  const parser = await yargsFor();
  for (const { name, summary } of COMMANDS) parser.command(name, summary);
  return parser.getCompletion([""]);
}

function needsValue({ options }: Command, previous: string | undefined): boolean {
  return Object.entries(options).some(
    ([name, { type, alias }]) =>
      type === "string" && (previous === `--${name}` || (alias !== undefined && previous === `-${alias}`)),
  );
}

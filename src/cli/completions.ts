/** Answers a shell's completion script. No answer means that a path fits, which the shell completes itself. */
import { COMMANDS } from "./commands.js";
import { SCRIPTS } from "./completion-scripts.js";
import { type Command, findCommand, optionsOf } from "./shared/command.js";
import type { Console } from "./shared/console.js";
import { DONE } from "./shared/exit-codes.js";

type Candidate = [word: string, description: string];

/** `words` start with the program's name. The last is being typed, unless COMP_CWORD gives another's index. */
export async function complete(words: string[], console: Console): Promise<number> {
  // Only the scripts of zsh and fish pass it on, and those shells also show descriptions.
  const cursor = process.env.COMP_CWORD;
  const at = cursor ? Number(cursor) : Math.max(1, words.length - 1);
  const current = words[at] ?? "";
  const found = candidates(words.slice(1, at), current).filter(([word]) => word.startsWith(current));
  await console.print(found.map(([word, description]) => (cursor ? `${word}:${description}` : word)));
  return DONE;
}

function candidates(before: string[], current: string): Candidate[] {
  const commands = COMMANDS.map(({ name, summary }): Candidate => [name, summary]);
  const [word, ...rest] = before[0] === "--no-pager" ? before.slice(1) : before;
  if (word === undefined) return current.startsWith("-") ? longOptions({ options: {} }) : commands;
  const command = findCommand(COMMANDS, word);
  if (!command || rest.includes("--") || needsValue(command, rest.at(-1))) return [];
  if (current.startsWith("-")) return longOptions(command);
  if (rest.length > 0) return [];
  if (word === "completion") return [...SCRIPTS.keys()].map((shell) => [shell, `The script for ${shell}`]);
  return word === "help" ? commands : [];
}

function longOptions(command: Pick<Command, "options">): Candidate[] {
  return Object.entries(optionsOf(command)).map(([name, { describe }]) => [`--${name}`, describe]);
}

function needsValue({ options }: Command, previous: string | undefined): boolean {
  return Object.entries(options).some(
    ([name, { type, alias }]) =>
      type === "string" && (previous === `--${name}` || (alias !== undefined && previous === `-${alias}`)),
  );
}

import { createRequire } from "node:module";
import type { Argv } from "yargs";
import { COMMANDS, FIRST_STEPS, GROUPS } from "./commands.js";
import { notACommand } from "./parser.js";
import { type Command, findCommand, optionsOf } from "./shared/command.js";
import type { Console } from "./shared/console.js";
import { DONE, exitCodeOf } from "./shared/exit-codes.js";

const WIDTH = 80;

export async function run(
  { version }: { version?: boolean },
  [word]: string[],
  console: Console,
): Promise<number> {
  const command = findCommand(COMMANDS, word);
  if (word !== undefined && !command) throw notACommand(word, COMMANDS);
  if (version) await console.print([createRequire(import.meta.url)("../../package.json").version]);
  else await console.print((await (command ? commandHelp(command) : generalHelp())).split("\n"));
  return DONE;
}

/**
 * Prints the help when `gitbale` is run with no arguments. It returns a usage error's code, so that a script whose
 * command is an empty variable fails.
 */
export async function remind(): Promise<number> {
  process.stderr.write(`${await generalHelp()}\n`);
  return exitCodeOf("USAGE");
}

/**
 * Returns a yargs instance that knows a command's options. Loading yargs takes longer than a small dump, so only help
 * and completion load it.
 */
export async function yargsFor(command: Pick<Command, "options"> = { options: {} }): Promise<Argv> {
  const { default: yargs } = await import("yargs");
  // The "/" is given as the current folder. Otherwise yargs would look up the real one, which fails if it has been
  // deleted.
  const parser = yargs([], "/").scriptName("gitbale").locale("en").wrap(WIDTH).help(false).version(false);
  parser.updateStrings({ string: "value", array: "repeatable" });
  for (const [name, { type, alias, array, describe }] of Object.entries(optionsOf(command)))
    parser.option(name, { alias, array, describe, string: type === "string" || undefined });
  return parser;
}

/**
 * yargs cannot group commands, so the list of commands is written as an epilogue, in which a tab separates two columns.
 */
async function generalHelp(): Promise<string> {
  const groups = GROUPS.map(([title, commands]) =>
    [`${title}:`, ...commands.map(({ name, summary }) => `  ${name}\t  ${summary}`), ""].join("\n"),
  );
  return (await yargsFor())
    .usage(
      "Usage: $0 COMMAND [options]\n\nBack up Git repositories, prove that they restore, and keep them tidy.",
    )
    .epilogue([...groups, examplesText(FIRST_STEPS)].join("\n"))
    .epilogue("\n`$0 help COMMAND` shows a command's options, and `man $0` all of them.")
    .getHelp();
}

async function commandHelp(command: Command): Promise<string> {
  const { name, aliases, synopsis, summary, examples } = command;
  return (await yargsFor(command))
    .usage(
      `Usage: $0 ${name} ${synopsis}\n\n${summary}.${aliases ? ` Also called ${aliases.join(", ")}.` : ""}`,
    )
    .epilogue(examplesText(examples))
    .getHelp();
}

/** yargs's own `example` would wrap a command at half the width, and the command could then not be copied. */
function examplesText(examples: Command["examples"]): string {
  return ["Examples:", ...examples.map(([line, purpose]) => `  $0 ${line}\n      ${purpose}`)].join("\n");
}

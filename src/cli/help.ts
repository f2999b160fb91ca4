import { createRequire } from "node:module";
import { COMMANDS, FIRST_STEPS, GROUPS } from "./commands.js";
import { notACommand } from "./parser.js";
import { type Command, findCommand, type Option, optionsOf } from "./shared/command.js";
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
  else await console.print(command ? commandHelp(command) : generalHelp());
  return DONE;
}

/** For `gitbale` alone. It is still wrong usage, so that a script with an empty variable fails. */
export function remind(): number {
  process.stderr.write(`${generalHelp().join("\n")}\n`);
  return exitCodeOf("USAGE");
}

function generalHelp(): string[] {
  const nameWidth = Math.max(...COMMANDS.map(({ name }) => name.length));
  return [
    "Usage: gitbale COMMAND [options]",
    "",
    "Back up Git repositories, prove that they restore, and keep them tidy.",
    ...GROUPS.flatMap(([title, commands]) => [
      "",
      `${title}:`,
      ...commands.flatMap(({ name, summary }) => wrapped(`  ${name.padEnd(nameWidth)}  `, summary)),
    ]),
    ...optionLines({}),
    ...exampleLines(FIRST_STEPS),
    "",
    "`gitbale help COMMAND` shows a command's options, and `man gitbale` all of them.",
  ];
}

function commandHelp({ name, aliases, synopsis, summary, options, examples }: Command): string[] {
  return [
    ...wrapped(`Usage: gitbale ${name} `, synopsis),
    "",
    ...wrapped("", `${summary}.${aliases ? ` Also called ${aliases.join(", ")}.` : ""}`),
    ...optionLines(options),
    ...exampleLines(examples),
  ];
}

function optionLines(options: Record<string, Option>): string[] {
  const rows = Object.entries(optionsOf({ options })).map(([name, { alias, type, array, describe }]) => [
    `  ${alias ? `-${alias},` : "   "} --${name}${type === "string" ? " VALUE" : ""}  `,
    `${describe}${array ? " (repeatable)" : ""}`,
  ]);
  const width = Math.max(...rows.map(([term]) => term.length));
  return ["", "Options:", ...rows.flatMap(([term, text]) => wrapped(term.padEnd(width), text))];
}

/** A command is never wrapped, so that it can be copied. */
function exampleLines(examples: Command["examples"]): string[] {
  return [
    "",
    "Examples:",
    ...examples.flatMap(([line, purpose]) => [`  gitbale ${line}`, ...wrapped("      ", purpose)]),
  ];
}

/** Puts `text` after `lead`, and what does not fit below its own start. */
function wrapped(lead: string, text: string): string[] {
  const lines: string[] = [];
  for (const word of text.split(" ")) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && longer.length <= WIDTH) lines[lines.length - 1] = longer;
    else lines.push((lines.length > 0 ? " ".repeat(lead.length) : lead) + word);
  }
  return lines;
}

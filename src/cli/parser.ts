import yargsParser from "yargs-parser";
import { GitbaleError } from "../base/core/errors.js";
import { didYouMean } from "../base/core/spelling.js";
import { type Command, findCommand, optionsOf } from "./shared/command.js";

export interface Invocation {
  command: Command;
  flags: Record<string, unknown>;
  operands: string[];
  /** The flags, such as `--identity`, that were not on the command line and took their values from the environment. */
  defaulted?: string[];
}

/** Switches off the parser's guessing: `1.10` stays a string, as it may be a tag, and `-x a b` gives `-x` only `a`. */
const AS_TYPED = {
  "parse-numbers": false,
  "parse-positional-numbers": false,
  "greedy-arrays": false,
  "dot-notation": false,
  "boolean-negation": false,
  "camel-case-expansion": false,
  "strip-aliased": true,
};

/** `--help` and `--version` may stand in the place of a command. */
const HELP = ["--help", "-h"];
const VERSION = ["--version", "-V"];
/** As in Git, `--no-pager` may come before the command. */
const NO_PAGER = "--no-pager";

/**
 * Splits a command line into its command, flags and operands. A line with `--help` or `--version` becomes the command
 * `help`.
 */
export function parseCommandLine(args: string[], commands: Command[]): Invocation {
  const [word = "", ...rest] = args;
  if (word === NO_PAGER) {
    const invocation = parseCommandLine(rest, commands);
    return { ...invocation, flags: { ...invocation.flags, "no-pager": true } };
  }
  const help = findCommand(commands, "help") as Command;
  if (VERSION.includes(word)) return { command: help, flags: { version: true }, operands: [] };
  const command = HELP.includes(word) ? help : findCommand(commands, word);
  if (!command) throw notACommand(word, commands);
  // `help` ignores unknown options, so that asking for help never fails because of them.
  const flags = { "no-pager": rest.includes(NO_PAGER) };
  if (command === help) return { command, flags, operands: rest.filter((arg) => !arg.startsWith("-")) };
  if (command.hasOwnParser && rest.length > 0 && !/^--(?!version$)/.test(rest[0]))
    return { command, flags: {}, operands: rest };
  const invocation = parseArguments(command, rest);
  if (invocation.flags.help) return { command: help, flags, operands: [command.name] };
  return invocation.flags.version ? { command: help, flags: { version: true }, operands: [] } : invocation;
}

export function notACommand(word: string, commands: Command[]): GitbaleError {
  const isOption = word.startsWith("-");
  const known = isOption
    ? ["--help", "--version", NO_PAGER]
    : [...commands.map(({ name }) => name), "--version"];
  const guess = didYouMean(word, known);
  const problem = word === "" || (isOption && !guess) ? "name a command first" : `'${word}' is not a command`;
  return new GitbaleError("USAGE", `${problem}${guess}; see \`gitbale --help\``);
}

function parseArguments(command: Command, args: string[]): Invocation {
  const usage = (problem: string): Error =>
    new GitbaleError("USAGE", `${problem}; see \`gitbale ${command.name} --help\``);
  const options = optionsOf(command);
  const declared = Object.entries(options);
  const takesValue = (word: string): boolean =>
    declared.some(([name, { alias, type }]) => type === "string" && (word === name || word === alias));
  const settings = {
    configuration: AS_TYPED,
    alias: Object.fromEntries(declared.flatMap(([name, { alias }]) => (alias ? [[name, alias]] : []))),
    string: declared.filter(([, { type }]) => type === "string").map(([name]) => name),
    // A boolean flag takes no value. Otherwise the parser would read a following ref called `true` as the flag's value.
    narg: Object.fromEntries(declared.map(([name, { type }]) => [name, type === "string" ? 1 : 0])),
    // The parser's hook for wording its errors. With these settings, each error is about one option's value.
    __: (_template: string, name: string): string =>
      `${spelled(name)} ${takesValue(name) ? "needs a value" : "takes no value"}`,
  };
  const { argv, error } = yargsParser.detailed(args, settings);
  if (error) throw usage(error.message);
  const { _: operands, ...flags } = argv;
  for (const [name, value] of Object.entries(flags)) {
    if (!Object.hasOwn(options, name))
      throw usage(`${spelled(name)} is not an option${didYouMean(name, Object.keys(options).map(spelled))}`);
    const { type, array, coerce } = options[name];
    if (type === "boolean") flags[name] = true;
    else if ([value].flat().includes("")) throw usage(`--${name} needs a value`);
    else if (array) flags[name] = [value].flat();
    else if (Array.isArray(value)) throw usage(`--${name} can be given only once`);
    if (coerce) flags[name] = coerce(flags[name] as string, name);
  }
  if (flags.help || flags.version) return { command, flags, operands: [] };
  const defaulted: string[] = [];
  for (const [name, { fallback }] of declared) {
    if (!fallback || flags[name] !== undefined) continue;
    flags[name] = fallback();
    if (flags[name] !== undefined) defaulted.push(spelled(name));
  }
  const [fewest, most] = command.operands;
  if (operands.length < fewest)
    throw usage(`an argument is missing from \`${command.name} ${command.synopsis}\``);
  const hint = most === 0 && "repository" in command.options ? "; name a repository with -r" : "";
  if (operands.length > most) throw usage(`'${operands[most]}' is one argument too many${hint}`);
  return { command, flags, operands: operands.map(String), defaulted };
}

function spelled(option: string): string {
  return option.length === 1 ? `-${option}` : `--${option}`;
}

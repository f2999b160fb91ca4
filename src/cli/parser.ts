import yargsParser from "yargs-parser";
import { GitbaleError } from "../base/core/errors.js";
import type { Command } from "./shared/command.js";

export interface Invocation {
  command: Command;
  flags: Record<string, unknown>;
  operands: string[];
}

/** Arguments stay as typed: `1.10` is a tag, and `-x a b` excludes only `a`. */
const AS_TYPED = {
  "parse-numbers": false,
  "parse-positional-numbers": false,
  "greedy-arrays": false,
  "dot-notation": false,
  "boolean-negation": false,
  "camel-case-expansion": false,
  "strip-aliased": true,
};

/** What only yargs itself answers. */
const ABOUT_GITBALE = ["help", "--help", "-h", "--version", "-V", "completion", "--get-yargs-completions"];

/**
 * Parses a command line with yargs' parser alone, as loading all of yargs takes longer than a small dump.
 * Gives nothing if the line asked for help, the version or completions, which are then printed.
 */
export async function parseCommandLine(args: string[], commands: Command[]): Promise<Invocation | undefined> {
  const [word, ...rest] = args;
  const command = commands.find(({ name, aliases }) => name === word || aliases?.includes(word));
  if (!command && !ABOUT_GITBALE.includes(word)) {
    const problem =
      word === undefined || word.startsWith("-") ? "name a command first" : `'${word}' is not a command`;
    throw new GitbaleError("USAGE", `${problem}; see \`gitbale --help\``);
  }
  const invocation = command && parseArguments(command, rest);
  if (invocation && !invocation.flags.help && !invocation.flags.version) return invocation;
  const { explain } = await import("./help.js");
  if (invocation) await explain(invocation.flags.help ? [word, "--help"] : ["--version"], commands);
  else await explain(word === "help" ? [...rest, "--help"] : args, commands);
  return undefined;
}

function parseArguments(command: Command, args: string[]): Invocation {
  const usage = (problem: string): Error =>
    new GitbaleError("USAGE", `${problem}; see \`gitbale ${command.name} --help\``);
  const ownsShortH = Object.values(command.options).some(({ alias }) => alias === "h");
  const options: Command["options"] = {
    ...command.options,
    help: { type: "boolean", alias: ownsShortH ? undefined : "h" },
    version: { type: "boolean", alias: "V" },
  };
  const declared = Object.entries(options);
  const { argv, error } = yargsParser.detailed(args, {
    configuration: AS_TYPED,
    alias: Object.fromEntries(
      declared.flatMap(([name, { alias }]) => (alias ? [[name, alias as string]] : [])),
    ),
    string: declared.filter(([, { type }]) => type === "string").map(([name]) => name),
    // A flag takes no value, or a ref called `true` would be taken for one.
    narg: Object.fromEntries(declared.map(([name, { type }]) => [name, type === "string" ? 1 : 0])),
  });
  if (error)
    throw usage(
      error.message.replace(
        /^Not enough arguments following: (.*)/,
        (_, name) => `${spelled(name)} needs a value`,
      ),
    );
  const { _: operands, ...flags } = argv;
  for (const [name, value] of Object.entries(flags)) {
    if (!Object.hasOwn(options, name)) throw usage(`${spelled(name)} is not an option`);
    const { type, array, coerce } = options[name];
    if (type === "boolean") flags[name] = true;
    else if ([value].flat().includes("")) throw usage(`--${name} needs a value`);
    else if (array) flags[name] = [value].flat();
    else if (Array.isArray(value)) throw usage(`--${name} can be given only once`);
    if (coerce) flags[name] = coerce(flags[name]);
  }
  const [fewest, most] = flags.help || flags.version ? [0, Infinity] : command.operands;
  if (operands.length < fewest)
    throw usage(`an argument is missing from \`${command.name} ${command.synopsis}\``);
  if (operands.length > most) throw usage(`'${operands[most]}' is one argument too many`);
  return { command, flags, operands: operands.map(String) };
}

function spelled(option: string): string {
  return option.length === 1 ? `-${option}` : `--${option}`;
}

import { createRequire } from "node:module";
import yargs, { type Argv } from "yargs";
import { GitbaleError } from "../base/errors.js";
import type { Command } from "./command.js";

export interface Invocation {
  command: Command;
  flags: Record<string, unknown>;
  operands: string[];
}

/** Parses a command line. Gives nothing if it asked for help, the version or completions, which are then printed. */
export async function parseCommandLine(args: string[], commands: Command[]): Promise<Invocation | undefined> {
  let invocation: Invocation | undefined;
  let matched: string | undefined;
  const parser = yargs(args[0] === "help" ? [...args.slice(1), "--help"] : args)
    .scriptName("gitbale")
    .locale("en")
    .usage(
      "$0 <command> [options]\n\nDump Git repositories to bundles, load them, and prove that they restore.",
    )
    // Arguments stay as typed: `1.10` is a tag, and `-x a b` excludes only `a`.
    .parserConfiguration({
      "parse-numbers": false,
      "parse-positional-numbers": false,
      "greedy-arrays": false,
      "dot-notation": false,
      "boolean-negation": false,
      "camel-case-expansion": false,
    })
    .version("version", "Show the version", createRequire(import.meta.url)("../../package.json").version)
    .alias("version", "V")
    // The built-in help would also answer to a ref called `help`.
    .help(false)
    .option("help", { type: "boolean", describe: "Show usage and examples" })
    .strictOptions()
    .exitProcess(false)
    .wrap(Math.min(110, process.stdout.columns || 100))
    .fail((message, error) => {
      const problem = (message ?? error.message).replace(/^\w/, (first) => first.toLowerCase());
      throw new GitbaleError("USAGE", `${problem}; see \`gitbale ${matched ? `${matched} ` : ""}--help\``);
    });
  for (const command of commands) {
    const build = (builder: Argv): Argv => {
      matched = command.name;
      return describe(builder, command);
    };
    parser.command([command.name, ...(command.aliases ?? [])], command.summary, build, (flags) => {
      if (flags.help) parser.showHelp("log");
      else invocation = { command, flags, operands: flags._.slice(1).map(String) };
    });
  }
  if (
    !commands.some(
      (command) => takesShortH(command) && [command.name, ...(command.aliases ?? [])].includes(args[0]),
    )
  ) {
    parser.alias("help", "h");
  }
  parser.completion("completion", "Print a script that completes commands in bash or zsh");
  parser
    .example("$0 dump -r repo | $0 load -r copy.git", "Copy a repository")
    .example("$0 verify full.bundle", "Prove a bundle");
  const flags = await parser.parseAsync();
  if (invocation) return checked(invocation);
  if (flags.help && !matched) parser.showHelp("log");
  if (flags.help || flags.version || "get-yargs-completions" in flags || flags._[0] === "completion")
    return undefined;
  const problem = flags._.length === 0 ? "name a command" : `'${flags._[0]}' is not a command`;
  throw new GitbaleError("USAGE", `${problem}; see \`gitbale --help\``);
}

function takesShortH({ options }: Command): boolean {
  return Object.values(options).some(({ alias }) => alias === "h");
}

function describe(builder: Argv, { name, synopsis, summary, options, examples }: Command): Argv {
  builder.usage(`$0 ${name} ${synopsis}\n\n${summary}.`).options(options);
  // Otherwise a ref called `true` would be taken for the value of the flag before it.
  for (const [option, { type }] of Object.entries(options)) if (type === "boolean") builder.nargs(option, 0);
  for (const [line, purpose] of examples) builder.example(`$0 ${line}`, purpose);
  return builder;
}

function checked(invocation: Invocation): Invocation {
  const { command, flags, operands } = invocation;
  const usage = (problem: string): Error =>
    new GitbaleError("USAGE", `${problem}; usage: gitbale ${command.name} ${command.synopsis}`);
  if (operands.length < command.operands[0]) throw usage("an argument is missing");
  if (operands.length > command.operands[1])
    throw usage(`'${operands[command.operands[1]]}' is one argument too many`);
  for (const [name, { array }] of Object.entries(command.options)) {
    if (!array && Array.isArray(flags[name])) throw usage(`--${name} can be given only once`);
    if (flags[name] === "") throw usage(`--${name} needs a value`);
  }
  return invocation;
}

import { createRequire } from "node:module";
import yargs from "yargs";
import { FIRST_STEPS } from "./commands.js";
import type { Command } from "./shared/command.js";

/** Prints the help, the version or the completions that the arguments ask for. */
export async function explain(args: string[], commands: Command[]): Promise<void> {
  // Not an alias, as one command has its own use for the letter.
  const parser = yargs(args.map((arg) => (arg === "-h" ? "--help" : arg)))
    .scriptName("gitbale")
    .locale("en")
    .usage("$0 <command> [options]\n\nBack up Git repositories, prove that they restore, and keep them tidy.")
    .version("version", "Show the version", createRequire(import.meta.url)("../../package.json").version)
    .help("help", "Show usage and examples (also -h)")
    .alias({ version: "V" })
    .example(FIRST_STEPS.map(([line, purpose]) => [`$0 ${line}`, purpose]))
    .epilogue("`$0 COMMAND --help` shows a command's options, and `man gitbale` all of them.")
    .exitProcess(false)
    .wrap(Math.min(110, process.stdout.columns || 100));
  for (const { name, aliases = [], summary, synopsis, options, examples } of commands) {
    parser.command([name, ...aliases], summary, (builder) => {
      builder.usage(`$0 ${name} ${synopsis}\n\n${summary}.`).options(options);
      for (const [line, purpose] of examples) builder.example(`$0 ${line}`, purpose);
    });
  }
  await parser.completion("completion", "Print a script that completes commands in bash or zsh").parseAsync();
}

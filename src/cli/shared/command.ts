import { existsSync } from "node:fs";
import { systemPath } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import type { Console } from "./console.js";

/** One option of a command. `Value` is the type of what the command receives for the option. */
export interface Option<Value = unknown> {
  type: "boolean" | "string";
  describe: string;
  /** The option's one-letter form. */
  alias?: string;
  /** Whether the option may be given several times. */
  array?: boolean;
  /** Converts and checks the value from the command line. `name` is the option's name, for the error message. */
  coerce?(value: string, name: string): Value;
  /** Returns the value to use if the option is not on the command line. */
  fallback?(): Value | undefined;
}

/**
 * A command's options and help. The code that runs the command is in a separate module, which `load` imports only when
 * needed.
 */
export interface Command {
  name: string;
  aliases?: readonly string[];
  summary: string;
  /** What follows the name in the usage line. */
  synopsis: string;
  /** The fewest and the most arguments that are not options. */
  operands: readonly [number, number];
  options: Record<string, Option>;
  examples: readonly (readonly [command: string, purpose: string])[];
  /** Whether the command's output can be long, and so goes through a pager on a terminal. */
  isPaged?: boolean;
  /** Whether the command parses its own options, and so gets all its arguments unchanged as operands. */
  hasOwnParser?: boolean;
  load(): Promise<{ run(flags: never, operands: string[], console: Console): Promise<number> }>;
}

/** The flags that the parser gives to a command which declares `Options`. */
export type FlagsFor<Options> = {
  [Name in keyof Options]?: Options[Name] extends Option<infer Value> ? Value : never;
};

/** The flags of the command called `Name` in a table of commands. */
export type FlagsIn<Table extends readonly { options: object }[], Name> = FlagsFor<
  Extract<Table[number], { name: Name }>["options"]
>;

export function flag(describe: string, alias?: string): Option<boolean> {
  return { type: "boolean", describe, alias };
}

export function text(describe: string, alias?: string): Option<string> {
  return { type: "string", describe, alias };
}

/** An option that may be given several times. */
export function texts(describe: string, alias?: string): Option<string[]> {
  return { type: "string", describe, alias, array: true };
}

export function wholeNumber(describe: string, least: number, alias?: string): Option<number> {
  const coerce = (value: string, name: string): number => {
    if (/^\d{1,15}$/.test(value) && Number(value) >= least) return Number(value);
    throw new GitbaleError("USAGE", `--${name} takes one whole number, ${least} or more`);
  };
  return { type: "string", describe, alias, coerce };
}

/** A command's own options, and those that every command takes. */
export function optionsOf({ options }: Pick<Command, "options">): Record<string, Option> {
  const ownsShortH = Object.values(options).some(({ alias }) => alias === "h");
  return {
    ...options,
    "no-pager": flag("Do not show long output through a pager"),
    help: flag("Show usage and examples", ownsShortH ? undefined : "h"),
    version: flag("Show the version", "V"),
  };
}

export function findCommand(commands: Command[], word: string | undefined): Command | undefined {
  return commands.find(({ name, aliases = [] }) => name === word || aliases.some((alias) => alias === word));
}

export const REPOSITORY = {
  repository: text("The repository (default: GIT_DIR, else at or above this folder)", "r"),
};
export const THREADS = {
  threads: wholeNumber("The most threads to use (default: one a core)", 1),
};
export const SNAPSHOT = { snapshot: text("A snapshot's id or number, or latest (the default)") };
export const AT = {
  at: text("The newest snapshot at or before a time: 2031-12-24, 2031-12-24T18:00Z, 3d, yesterday"),
};
export const PASSPHRASE = {
  "passphrase-file": text("A file with the key's passphrase (default: GITBALE_PASSPHRASE, or ask)"),
};
export const IDENTITY = {
  identity: {
    ...texts("A file of age secret keys, for an encrypted backup (default: GITBALE_IDENTITY)"),
    fallback(): string[] | undefined {
      const path = environmentVariable("GITBALE_IDENTITY");
      // Refuse a variable that holds the decryption key itself instead of a key file's path. A "no such file" message
      // would otherwise print the key into a log.
      if (path?.includes("AGE-SECRET-KEY-"))
        throw new GitbaleError(
          "USAGE",
          "GITBALE_IDENTITY must name a file of keys, and not be the key itself",
        );
      // A missing key file is ignored: it may lie on a disk that is not plugged in, and most commands need no
      // decryption key.
      return path && existsSync(systemPath(path)) ? [path] : undefined;
    },
  },
  ...PASSPHRASE,
};

export const TOKEN = {
  "token-file": text("A file with the forge's token (default: the token in GITBALE_FORGE_TOKEN)"),
  "token-command": text("A command that prints the forge's token, run again when the token has expired"),
};

export const METRICS = { metrics: text("Write how it went to this file, for Prometheus") };
export const REPORTING = {
  quiet: flag("Print only warnings and errors", "q"),
  json: flag("Print the result as one JSON document"),
};

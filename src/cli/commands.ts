import { BACKUP_COMMANDS } from "./backup/backup-commands.js";
import { BUNDLE_COMMANDS } from "./bundle/bundle-commands.js";
import { GOT_COMMAND } from "./got/got-commands.js";
import { INSPECT_COMMANDS } from "./inspect/inspect-commands.js";
import type { Command } from "./shared/command.js";
import { UPKEEP_COMMANDS } from "./upkeep/upkeep-commands.js";

const HELP_COMMANDS: Command[] = [
  {
    name: "help",
    summary: "List the commands, or show one command's options and examples",
    synopsis: "[command]",
    operands: [0, Infinity],
    options: {},
    examples: [["help backup", "The same as gitbale backup --help"]],
    isPaged: true,
    load: () => import("./help.js"),
  },
  {
    name: "completion",
    summary: "Print a script that completes commands, options and paths",
    synopsis: "[bash|zsh|fish]",
    operands: [0, 1],
    options: {},
    examples: [
      ["completion >>~/.bashrc", "For the shell that SHELL names"],
      ["completion fish >~/.config/fish/completions/gitbale.fish", "For fish"],
    ],
    load: () => import("./completion-scripts.js"),
  },
];

/** The commands in their groups, in the order in which the help lists them: everyday commands first. */
export const GROUPS: [title: string, commands: readonly Command[]][] = [
  ["Back up and restore", BACKUP_COMMANDS],
  ["Look inside a repository, a bundle or a backup", INSPECT_COMMANDS],
  ["Make, load and check bundles", BUNDLE_COMMANDS],
  ["Keep a repository tidy", UPKEEP_COMMANDS],
  ["Work on files without Git", [GOT_COMMAND]],
  ["Get help", HELP_COMMANDS],
];

export const COMMANDS: Command[] = GROUPS.flatMap(([, commands]) => commands);

/** The examples of the general help. */
export const FIRST_STEPS: Command["examples"] = [
  ["backup /mnt/backups project", "Take a verified snapshot"],
  ["drill /mnt/backups", "Prove that it restores"],
  ["restore /mnt/backups restored", "Get it back"],
  ["dump -r project | gitbale load -r copy.git", "Copy a repository through a pipe"],
];

import { BACKUP_COMMANDS } from "./backup/backup-commands.js";
import { BUNDLE_COMMANDS } from "./bundle/bundle-commands.js";
import { INSPECT_COMMANDS } from "./inspect/inspect-commands.js";
import type { Command } from "./shared/command.js";
import { UPKEEP_COMMANDS } from "./upkeep/upkeep-commands.js";

export const COMMANDS: Command[] = [
  ...BUNDLE_COMMANDS,
  ...BACKUP_COMMANDS,
  ...INSPECT_COMMANDS,
  ...UPKEEP_COMMANDS,
];

/** The examples of the general help. */
export const FIRST_STEPS: Command["examples"] = [
  ["backup /mnt/backups project", "Take a verified snapshot"],
  ["drill /mnt/backups", "Prove that it restores"],
  ["restore /mnt/backups restored", "Get it back"],
  ["dump -r project | gitbale load -r copy.git", "Copy a repository through a pipe"],
];

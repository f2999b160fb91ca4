import { flagWith, type Remedy } from "../../base/findings/remedy.js";
import { nodeFs } from "../../base/fs/file-system.js";
import { StoreLocation } from "../../store/location.js";
import type { DrilledRepository } from "./drill.js";

/**
 * This advice is a phrase and not a command line, as a drill does not know the source path that a backup command needs.
 */
export const ACCEPT_ON_NEXT_BACKUP = "add --accept-missing to the next backup, which records it as known";

/**
 * The commands that a drill's report suggests. None is suggested for a tar file, as the commands change a store, and a
 * tar file cannot be changed.
 */
export class NextSteps {
  readonly #store: string | undefined;

  /** `store` is as the user typed it. */
  constructor(store: string) {
    const location = new StoreLocation(nodeFs, store);
    this.#store = location.isArchive ? undefined : location.address;
  }

  retire({ name }: DrilledRepository): Remedy | undefined {
    return this.#command("retire", name);
  }

  /** The command that removes the oldest snapshot that no longer restores. */
  forgetSpoilt({ name, damage }: DrilledRepository): Remedy | undefined {
    const [id] = damage.flatMap(({ spoils }) => spoils).sort();
    return id === undefined ? undefined : this.#command("forget", name, "--snapshot", id);
  }

  /** The command that removes the oldest snapshot in which the backup could not save everything. */
  forgetIncomplete({ name, snapshots }: DrilledRepository): Remedy | undefined {
    const oldest = snapshots.find(({ skipped }) => skipped.length > 0);
    return oldest && this.#command("forget", name, "--snapshot", oldest.id);
  }

  #command(command: string, name: string, ...flags: string[]): Remedy | undefined {
    const store = this.#store;
    return store === undefined
      ? undefined
      : ["gitbale", command, store, ...flagWith("--name", name), ...flags];
  }
}

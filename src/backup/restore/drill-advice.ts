import { quoted } from "../../base/findings/remedy.js";
import { absolutePath } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import type { Store } from "../../store/backends/store.js";
import type { StoreChoice } from "../../store/choose.js";
import { storeCommand } from "../../store/repositories/remedies.js";

/**
 * The `gitbale drill` command for the store and decryption keys that a restore used. A piped archive has no path to put
 * in a command, so the result is then a plain phrase.
 */
export function drillAdvice(job: Job, store: Store, choice: StoreChoice, ...flags: string[]): string {
  if (typeof choice.store !== "string") return "A drill of the same archive";
  const keys = (choice.identities ?? []).flatMap((path) => ["--identity", absolutePath(job.fs, path)]);
  return quoted(storeCommand("drill", { store, name: choice.name }, ...flags, ...keys));
}

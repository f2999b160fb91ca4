import { hasCode } from "../../base/core/errors.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import { mapRequests, type Store } from "../backends/store.js";
import { formatNumbered } from "../records/formats.js";
import { type DataFile, filesOf, type Manifest } from "../records/manifest.js";
import { storeCommand } from "../repositories/remedies.js";
import { StoredRepository } from "../repositories/stored-repository.js";
import { encryptedHintKey } from "../shared/hints.js";

/** Works out which shared files are needed by any snapshot of a store. */
export class SharedNeeds {
  /**
   * The hashes of the needed files. For each encrypted file, the set also has the path in the store of the hint file by
   * which backups find the encrypted file.
   */
  readonly needed = new Set<string>();
  readonly #job: Job;
  readonly #store: Store;
  /** The paths in the store of the manifests and LFS lists that were read already, or are to be ignored. */
  readonly #done: Set<string>;

  constructor(job: Job, store: Store, passedOver: ReadonlySet<string> = new Set()) {
    this.#job = job;
    this.#store = store;
    this.#done = new Set(passedOver);
  }

  /**
   * Adds to `needed` the files of the snapshots that are new since the last call. If `needed` may be incomplete, as
   * with a damaged manifest, returns the reason.
   */
  async update(): Promise<string | undefined> {
    const all = await StoredRepository.find(this.#store, undefined, true);
    const lost = all.find(({ absence }) => absence === "lost");
    if (lost)
      return `'${lost.name}' has lost its snapshots. Copy them back from another store, back it up again, or retire it: ${quoted(storeCommand("retire", lost))}`;
    const snapshots = all.flatMap((repository) => repository.listedIds.map((id) => ({ repository, id })));
    const doubts = await mapRequests(this.#store, snapshots, ({ repository, id }) =>
      this.#read(repository, id).catch(async (error) => {
        if (!hasCode(error, "DAMAGED", "NOT_FOUND", "ENOENT", "UNSUPPORTED", "LIMIT")) throw error;
        // Another `forget` may just have removed the snapshot.
        if (!(await this.#store.stat(repository.manifestKey(id)))) return undefined;
        return `it is not known which of them snapshot ${id} of '${repository.name}' needs: ${error.message}`;
      }),
    );
    return doubts.find(Boolean);
  }

  async #read(repository: StoredRepository, id: string): Promise<undefined> {
    if (this.#done.has(repository.manifestKey(id))) return;
    await this.#job.pause();
    const manifest = await repository.readManifest(id);
    this.#add(manifest, filesOf(manifest));
    for (const { lfs } of formatNumbered(manifest.format).sharesFiles ? manifest.parts : []) {
      if (!lfs || this.#done.has(repository.dataKey(lfs))) continue;
      this.#add(manifest, await repository.readLfsList(lfs));
      this.#done.add(repository.dataKey(lfs));
    }
    this.#done.add(repository.manifestKey(id));
  }

  #add({ encryption }: Manifest, files: DataFile[]): void {
    for (const { sha256, content, shared } of files) {
      if (!shared || this.needed.has(sha256)) continue;
      this.needed.add(sha256);
      if (encryption && content) this.needed.add(encryptedHintKey(encryption, content));
    }
  }
}

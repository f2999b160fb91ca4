/** git-annex's location logs, which say for each annex key which repositories have its content. */
import { join, posix } from "node:path";
import { unlessDamaged } from "../../../base/core/errors.js";
import { listFolder, readText } from "../../../base/fs/file-system.js";
import { BLOB } from "../../../format/object/types.js";
import { type RefSnapshot, resolveRef } from "../../../format/refs/ref-store.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import { readAs, treeOfCommit } from "../../../repository/objects/trees.js";
import { listFiles } from "../../../repository/objects/whole-trees.js";

const BRANCH = "refs/heads/git-annex";
/** The folders in which git-annex keeps changes to its logs until it commits them to its branch. */
const JOURNALS = ["annex/journal", "annex/journal-private"];
const SUFFIX = ".log";
const PRESENT = "1";

export class LocationLogs {
  readonly #uuid: string | undefined;
  /** For each annex key, functions that read the key's log: first from the git-annex branch, then from the journals. */
  readonly #readers = new Map<string, (() => string | undefined)[]>();

  constructor({ fs, commonDir, objects, config }: Repository, refs: RefSnapshot) {
    this.#uuid = config.get("annex.uuid");
    const tip = resolveRef(refs.values, BRANCH);
    const files = tip ? unlessDamaged(() => [...listFiles(objects, treeOfCommit(objects, tip))]) : [];
    for (const { name, id } of files ?? [])
      this.#add(name, () => unlessDamaged(() => readAs(objects, id, BLOB).data.toString("latin1")));
    for (const folder of JOURNALS.map((each) => join(commonDir, each)))
      for (const name of listFolder(fs, folder)) {
        // A journal's file name has `_` for a slash, and `__` for `_`.
        const path = name.replace(/__?/g, (mark) => (mark === "_" ? "/" : "_"));
        this.#add(path, () => readText(fs, join(folder, name)));
      }
  }

  keys(): Iterable<string> {
    return this.#readers.keys();
  }

  /**
   * Whether git-annex has logged that this repository no longer has the annex key's content. A log line is
   * `TIMEs STATUS UUID`, and the newest line counts.
   */
  isDropped(key: string): boolean {
    const lines = (this.#readers.get(key) ?? [])
      .flatMap((read) => (read() ?? "").split("\n"))
      .map((line) => line.trim().split(" "))
      .filter(([, , uuid]) => uuid !== undefined && uuid === this.#uuid)
      .sort(([a], [b]) => Number.parseFloat(a) - Number.parseFloat(b));
    return (lines.at(-1)?.[1] ?? PRESENT) !== PRESENT;
  }

  #add(path: string, read: () => string | undefined): void {
    if (!path.includes("/") || !path.endsWith(SUFFIX)) return;
    const key = posix.basename(path, SUFFIX);
    this.#readers.set(key, [...(this.#readers.get(key) ?? []), read]);
  }
}

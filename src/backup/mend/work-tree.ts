/**
 * Reads the refs and the index of one work tree of a damaged repository, and plans the repair of its index and its
 * `commondir` file.
 */

import { basename, join } from "node:path";
import { unlessDamaged } from "../../base/core/errors.js";
import type { Findings } from "../../base/findings/findings.js";
import { quoted, type Remedy } from "../../base/findings/remedy.js";
import { linkStatusOf, readFile } from "../../base/fs/file-system.js";
import { COMMIT } from "../../format/object/types.js";
import { movesIn } from "../../format/refs/log-text.js";
import { type RefValue, resolveRef, targetOf } from "../../format/refs/ref-store.js";
import { encodeIndexFile, type IndexEntry } from "../../repository/checkout/index-file.js";
import { parseWholeIndex } from "../../repository/checkout/split-index.js";
import { stagedObjects } from "../../repository/checkout/staged-objects.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { linkedGitDirs, topOfLinked } from "../../repository/integrity/git-links.js";
import { hasSoundCommonDir } from "../../repository/integrity/refusals.js";
import { indexEntriesOf } from "../restore/restore-work-tree.js";
import type { DamagedRefs } from "./refs/damaged-refs.js";
import { readRefFiles } from "./refs/ref-files.js";
import { readReftables } from "./refs/reftables.js";
import { gitIn } from "./shared/commands.js";
import type { Repairs } from "./shared/repairs.js";

/** An object id that `git fsck` starts from. */
export interface Root {
  id: string;
  /** What names the id, such as a ref or `the index`. */
  name: string;
  /**
   * If a reflog or an index names the object: the command that removes that reflog or index entry, for use if the
   * object is lost.
   */
  dropCommand?: Remedy;
}

const KEEP_SOUND_ENTRIES = ["--stale-fix", "--expire=never", "--expire-unreachable=never", "--all"];

export class DamagedWorkTree {
  readonly gitDir: string;
  /**
   * The prefix of the work tree's own refs as seen from the main work tree: `worktrees/NAME/`, or empty for the main
   * work tree.
   */
  readonly prefix: string;
  /** The folder of the work tree's files, if known. */
  readonly top: string | undefined;
  readonly refs: DamagedRefs;
  /** The entries of the index. Absent if the index is missing or damaged. */
  readonly entries: IndexEntry[] | undefined;
  readonly #repository: Repository;
  readonly #index: Buffer | undefined;
  readonly #staged: string[] | undefined;

  private constructor(repository: Repository, name?: string) {
    const { fs, commonDir, refLocation } = repository;
    const below = name === undefined ? "" : `worktrees/${name}/`;
    const gitDir = join(commonDir, below, ".");
    this.#repository = repository;
    this.gitDir = gitDir;
    this.prefix = below;
    this.top = name === undefined ? repository.workTree : topOfLinked(fs, gitDir);
    const location = { ...refLocation, gitDir: join(refLocation.commonDir, below, ".") };
    this.refs = repository.refFormat === "files" ? readRefFiles(location) : readReftables(location);
    const index = readFile(fs, join(gitDir, "index"));
    this.#index = index;
    this.#staged = unlessDamaged(() => stagedObjects(repository, gitDir).needed);
    this.entries =
      index && this.#staged && unlessDamaged(() => parseWholeIndex(repository, gitDir, index).entries);
  }

  /** All the repository's work trees, the main work tree first. */
  static allOf(repository: Repository): DamagedWorkTree[] {
    const linked = linkedGitDirs(repository.fs, repository.commonDir).map((gitDir) => basename(gitDir));
    return [new DamagedWorkTree(repository), ...linked.map((name) => new DamagedWorkTree(repository, name))];
  }

  /** The ids that this work tree's refs, reflogs and index name. */
  *roots(): Generator<Root> {
    const { prefix, refs } = this;
    const { hash } = this.#repository;
    for (const [name, id] of refs.values) if (!targetOf(id)) yield { id, name: prefix + name };
    const expire = gitIn(this.#repository, "reflog", "expire", ...KEEP_SOUND_ENTRIES);
    for (const [name, log] of refs.logs)
      for (const id of movesIn(log).flat())
        if (id.length === 2 * hash.length && /[^0]/.test(id))
          yield { id: id.toLowerCase(), name: `the reflog of ${prefix}${name}`, dropCommand: expire };
    const intended = new Set(this.entries?.filter(({ isIntentToAdd }) => isIntentToAdd).map(({ id }) => id));
    const unstage = this.git("read-tree", "HEAD");
    for (const id of this.#staged ?? [])
      if (!intended.has(id)) yield { id, name: this.#indexName, dropCommand: unstage };
  }

  /** A `git` command line that runs in this work tree. */
  git(...args: string[]): Remedy {
    return gitIn({ fs: this.#repository.fs, gitDir: this.gitDir, workTree: this.top }, ...args);
  }

  get #indexName(): string {
    return this.prefix ? `the index of ${this.prefix.slice(0, -1)}` : "the index";
  }

  /**
   * The id that this work tree's HEAD resolves to. `shared` are the main work tree's refs, which include the
   * branches.
   */
  headOf(shared: ReadonlyMap<string, RefValue>): string | undefined {
    const head = this.refs.values.get("HEAD");
    const target = targetOf(head);
    return target ? resolveRef(shared, target) : head;
  }

  /** Index entries for the files of the commit `head`, leaving out those below trees that are lost. */
  committedEntries(head: string | undefined): IndexEntry[] {
    const { objects } = this.#repository;
    const id = Buffer.from(head ?? "", "hex");
    if (!head || !objects.isListed(id) || objects.typeOf(id) !== COMMIT) return [];
    return indexEntriesOf(objects, head);
  }

  /** Plans the repair of the `commondir` file, and a new index from `head` if the index is damaged or lost. */
  planFiles(head: string | undefined, repairs: Repairs, findings: Findings): void {
    this.#planLinks(repairs, findings);
    if (this.entries) return;
    const { fs, config, isBare } = this.#repository;
    const { top } = this;
    const isThere = ({ path }: IndexEntry): boolean =>
      top !== undefined && linkStatusOf(fs, join(top, path)) !== undefined;
    const entries = this.#index || (top && (this.prefix || !isBare)) ? this.committedEntries(head) : [];
    // A missing index is no damage if none of HEAD's files is on disk, as after `git clone --no-checkout`.
    if (!this.#index && !entries.some(isThere)) return;
    const isSparse = top !== undefined && config.isOn("core.sparsecheckout") === true;
    for (const entry of entries) entry.isSkipped = isSparse && !isThere(entry);
    const content = encodeIndexFile(entries, this.#repository.hash);
    repairs.replace({ path: join(this.gitDir, "index"), seen: this.#index, content }, "made anew from HEAD");
    findings.add(
      "needs-attention",
      `${this.prefix}index`,
      `${this.#indexName} no longer knows what was staged; the files are as they were, so stage them again with git add`,
    );
  }

  #planLinks(repairs: Repairs, findings: Findings): void {
    const path = join(this.gitDir, "commondir");
    const seen = readFile(this.#repository.fs, path);
    if (this.prefix && !this.top)
      findings.add(
        "needs-attention",
        `${this.prefix}gitdir`,
        `the work tree ${basename(this.gitDir)} no longer says where it lies; add its folder to the end of ${quoted(gitIn(this.#repository, "worktree", "repair"))}`,
      );
    if (hasSoundCommonDir(this.#repository, this.gitDir)) return;
    // Only a linked work tree needs a `commondir` file, so in the main Git folder a damaged `commondir` is removed.
    const content = this.prefix ? Buffer.from("../..\n") : undefined;
    repairs.replace({ path, seen, content }, content ? "made anew" : "set aside");
  }
}

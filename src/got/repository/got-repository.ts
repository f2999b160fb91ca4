import { isatty } from "node:tty";
import { isHexId } from "../../base/bytes/hash.js";
import { compareText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { complete } from "../../base/core/work.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { BLOB, COMMIT, TYPE_NAMES } from "../../format/object/types.js";
import { BRANCHES, isValidRefName, TAGS } from "../../format/refs/names.js";
import { clashAfter, type RefValue, resolveRef } from "../../format/refs/ref-store.js";
import type { Commit } from "../../inspect/read/commits.js";
import { Reader } from "../../inspect/read/reader.js";
import { checkedOutBranches } from "../../repository/gitdir/checked-out.js";
import { logPolicy } from "../../repository/gitdir/log-policy.js";
import { repositorySource } from "../../repository/gitdir/read-source.js";
import { recover } from "../../repository/gitdir/recovery.js";
import { Repository } from "../../repository/gitdir/repository.js";
import type { TreeEntry } from "../../repository/objects/trees.js";
import { comparePaths, isAtOrBelow } from "./paths.js";

/** The prefixes that Got tries, in this order, to expand a short ref name. */
const PREFIXES = ["", BRANCHES, TAGS, "refs/remotes/", "refs/"];

/** A Git repository, with methods that resolve the names of refs and objects as Got does. */
export class GotRepository {
  readonly job: Job;
  readonly git: Repository;
  #reader: Reader | undefined;
  #refs: Map<string, RefValue> | undefined;
  #isCleared = false;

  constructor(job: Job, path: string | undefined) {
    this.job = job;
    this.git = Repository.open(job, path);
  }

  /** Reads the objects. It is opened on first use, as the status of a clean work tree needs no refs or packs. */
  get reader(): Reader {
    this.#reader ??= new Reader(repositorySource(this.git), this.git.objects);
    return this.#reader;
  }

  /** The refs as they were first read, plus the changes that this command has made. */
  get refs(): Map<string, RefValue> {
    this.#refs ??= new Map(this.reader.source.refs);
    return this.#refs;
  }

  hasRef(name: string): boolean {
    return (this.#reader !== undefined || this.git.refs.mayHave(name)) && this.refs.has(name);
  }

  findRef(name: string): string | undefined {
    return PREFIXES.map((prefix) => prefix + name).find((full) => this.refs.has(full));
  }

  /** Returns the full name of the ref that `name` stands for, and throws if there is none. */
  needRef(name: string): string {
    const full = this.findRef(name);
    if (full) return full;
    throw new GitbaleError("NOT_FOUND", `${this.git.commonDir} has no ref '${name}'`);
  }

  idOf(name: string): string {
    const id = resolveRef(this.refs, this.needRef(name));
    if (id) return id;
    throw new GitbaleError("NOT_FOUND", `${name} points at a ref that does not exist`);
  }

  /** The commit that a ref leads to, through any tags. */
  tipOf(name: string): string {
    return this.peeled(this.idOf(name), COMMIT, name);
  }

  /** Returns the names of the refs in a namespace, sorted. */
  refsBelow(namespace: string): string[] {
    return [...this.refs.keys()].filter((name) => isAtOrBelow(name, namespace)).sort(comparePaths);
  }

  /**
   * Removes the locks that a killed gitbale run has left, which would block Got and Git. Failures are ignored, since a
   * user who only reads may not be allowed to remove them.
   */
  clearLeftovers(): void {
    if (!this.#isCleared) unlessItFails(() => recover(this.git));
    this.#isCleared = true;
  }

  /**
   * Changes several refs atomically, and throws if another process has moved any. A value of `undefined` deletes the
   * ref.
   */
  setRefs(values: Record<string, RefValue | undefined>): void {
    const updates = Object.entries(values)
      .map(([name, value]) => ({ name, old: this.refs.get(name), new: value }))
      .filter((update) => update.old !== update.new);
    if (updates.length === 0) return;
    const forbidden = updates.find(({ name }) => name !== "HEAD" && !isValidRefName(name));
    if (forbidden) throw new GitbaleError("USAGE", `Git does not allow the ref name '${forbidden.name}'`);
    const clash = clashAfter(updates, this.refs);
    if (clash) throw new GitbaleError("REFUSED", `${clash[0]} and ${clash[1]} cannot both exist`);
    this.clearLeftovers();
    const prepared = complete(
      this.git.refs.prepare({
        ...logPolicy(this.git, "gitbale got"),
        updates,
        peel: (id) => this.reader.store.peel(id),
        findings: this.job.findings,
      }),
    );
    try {
      prepared.commit();
    } finally {
      prepared.release();
    }
    for (const { name, new: value } of updates) {
      if (value === undefined) this.refs.delete(name);
      else this.refs.set(name, value);
    }
    // Warn about moving a branch that Git has checked out, but only on a terminal. Got prints no such warning, and
    // scripts may treat any output on stderr as a failure.
    const inUse =
      isatty(2) && updates.some(({ name }) => name.startsWith(BRANCHES))
        ? checkedOutBranches(this.git)
        : undefined;
    for (const { name } of updates.filter((update) => inUse?.has(update.name)))
      this.job.findings.add(
        "got-work-tree",
        name,
        `Git has ${name} checked out, and its files there were not changed to match`,
      );
  }

  /** Resolves a ref name, an id or an abbreviated id. The result's `label` is the ref's full name, or else the id. */
  findObject(text: string): { id: string; label: string } | undefined {
    const ref = this.refs.has(TAGS + text) ? TAGS + text : this.findRef(text);
    if (ref) return { id: this.idOf(ref), label: ref };
    const { store } = this.reader;
    const isPrefix =
      /^[0-9a-f]{2,}$/i.test(text) && (text.length < 2 * store.hash.length || isHexId(text, store.hash));
    const [id, other] = isPrefix ? store.idsStartingWith(text.toLowerCase()) : [];
    if (other) throw new GitbaleError("NOT_FOUND", `'${text}' is the start of several ids`);
    return id ? { id, label: id } : undefined;
  }

  peeled(id: string, type: number, label: string): string {
    const end = this.reader.store.peel(id) ?? id;
    const found = this.reader.typeOf(end);
    if (found === type) return end;
    throw new GitbaleError(
      "NOT_FOUND",
      `'${label}' is a ${TYPE_NAMES[found]}, and not a ${TYPE_NAMES[type]}`,
    );
  }

  commit(id: string): Commit {
    return this.reader.commit(id);
  }

  /** A tree's entries in Got's order, in which a folder sorts like a file. */
  entriesOf(tree: string | undefined): TreeEntry[] {
    return tree ? this.reader.tree(tree).sort((a, b) => compareText(a.name, b.name)) : [];
  }

  /** Returns a blob's content, or an empty buffer if `id` is undefined. */
  blob(id: string | undefined): Buffer {
    return id ? this.reader.read(id, BLOB) : Buffer.alloc(0);
  }

  entryAt(commit: string | undefined, path: string): TreeEntry | undefined {
    return commit === undefined ? undefined : this.reader.find(this.commit(commit).tree, path);
  }

  needEntry(commit: string, path: string): TreeEntry {
    return this.reader.need(this.commit(commit), path);
  }
}

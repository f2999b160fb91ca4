import type { FileChange, Version } from "../../inspect/diff/changes.js";
import { SYMLINK } from "../../repository/objects/trees.js";
import { changesBetweenCommits, isFileChange } from "../repository/changes.js";
import { idOfObject } from "../repository/new-objects.js";
import { isVersionable } from "../repository/paths.js";
import type { Progress } from "../terminal/progress.js";
import { mergeTexts } from "../text/three-way-merge.js";
import type { IndexedFile } from "../worktree/file-index.js";
import { refused } from "../worktree/preconditions.js";
import { type StatusCode, statusCodeOf } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import {
  baseLabel,
  install,
  isInRepository,
  isLinkAt,
  mergedLabel,
  mergeFile,
  mergeLink,
} from "./file-merges.js";

/** Merges what differs between two commits into the work tree, as local changes. */
export class ChangeMerger {
  readonly #tree: WorkTree;
  readonly #from: string | undefined;
  readonly #to: string;

  constructor(tree: WorkTree, from: string | undefined, to: string) {
    this.#tree = tree;
    this.#from = from;
    this.#to = to;
  }

  /** Merges the files. Pass `isRepeated` when resuming a killed run, which may have merged some of them already. */
  run(progress: Progress, isRepeated = false): void {
    const tree = this.#tree;
    const changes = changesBetweenCommits(tree.repository, this.#from, this.#to, tree.prefix).filter(
      isFileChange,
    );
    const conflicted = !isRepeated && changes.find(({ path }) => this.#codeOf(path) === "C");
    if (conflicted) throw refused(`${conflicted.path} has conflicts already; resolve them first`);
    for (const change of changes)
      progress.report((isRepeated && this.#earlierOutcome(change)) || this.#merge(change), change.path);
  }

  #codeOf(path: string): StatusCode | undefined {
    const entry = this.#tree.index.get(path);
    return entry && statusCodeOf(this.#tree, entry);
  }

  #earlierOutcome({ path, old, new: next }: FileChange): string | undefined {
    const { repository, files, index } = this.#tree;
    const code = this.#codeOf(path);
    if (code === "C" && files.read(path).includes(mergedLabel(this.#to))) return "C";
    const entry = index.get(path);
    // The killed run has already replaced this deleted file with a folder.
    if (!next && entry && files.typeOf(path) === "directory") return this.#delete(entry, "D", old as Version);
    // If the file is neither in the index nor on disk, the killed run has already deleted it.
    if (!next) return code === undefined && !files.status(path) ? "D" : undefined;
    if (code !== "M" || !entry) return undefined;
    const [base, own, incoming] = [old?.id, entry.blob, next.id].map((id) => repository.blob(id));
    return mergeTexts(base, own, incoming, {}).data.equals(files.read(path)) ? "G" : undefined;
  }

  #merge({ path, old, new: next }: FileChange): string {
    if (!isVersionable(path)) return "?";
    const entry = this.#tree.index.get(path);
    if (!entry) return old ? "!" : this.#add(path, next as Version, undefined);
    const code = statusCodeOf(this.#tree, entry);
    if (code === "~") return code;
    if (!next) return this.#delete(entry, code, old as Version);
    if (code === "!") return code;
    if (code === "D") return old ? "G" : this.#add(path, next, entry);
    return this.#modify(entry, old, next);
  }

  #add(path: string, version: Version, removed: IndexedFile | undefined): string {
    const tree = this.#tree;
    const { files } = tree;
    const found = files.typeOf(path);
    if (
      files.isBelowAFile(path) ||
      found === "other" ||
      (found === "directory" && !files.removeIfEmpty(path))
    )
      return "~";
    // Leave an unversioned file with other content alone: it must be neither overwritten nor committed.
    if (files.status(path) && ![version.id, removed?.blob].includes(this.#idOnDisk(path))) return "?";
    const type = install(tree, path, version, true);
    if (removed) Object.assign(removed, { isRemoved: false, ctimeNs: 0n });
    else tree.scheduleAddition(path).type = type;
    return "A";
  }

  #delete(entry: IndexedFile, code: StatusCode, old: Version): string {
    const { files } = this.#tree;
    if ("MAC".includes(code)) {
      // A modified file may be deleted if the repository has its content, as after an earlier merge.
      const isKept = code === "M" && isInRepository(this.#tree, entry.path);
      if (!isKept && this.#idOnDisk(entry.path) !== old.id) return "d";
    }
    if (code !== "D") files.remove(entry.path);
    this.#tree.scheduleDeletion(entry.path);
    return "D";
  }

  #modify(entry: IndexedFile, old: Version | undefined, next: Version): string {
    const tree = this.#tree;
    const { path } = entry;
    const isLink = isLinkAt(tree, path);
    entry.ctimeNs = 0n;
    // `isUnedited` matters only if the local or the incoming version is a symlink, so hash the file only then.
    const isUnedited = old && (isLink || next.mode === SYMLINK) && this.#idOnDisk(path) === old.id;
    if (isUnedited && (old.mode === SYMLINK) === isLink) {
      install(tree, path, next, true);
      return "G";
    }
    // If the incoming change only flips the executable bit, and the local file is a symlink, there is nothing to apply.
    if (isLink && old?.id === next.id && ![old.mode, next.mode].includes(SYMLINK)) return "G";
    const [base, incoming] = [old && tree.repository.blob(old.id), tree.repository.blob(next.id)];
    if (isLink && next.mode === SYMLINK) return mergeLink(tree, path, base, incoming, this.#to, this.#from);
    const labels = { base: baseLabel(this.#from), [old ? "second" : "first"]: mergedLabel(this.#to) };
    // One side may have changed only the type, from file to symlink or back. That side's content still equals the merge
    // base, so the merge would see no change on it. Merging against a made-up base turns this into a conflict.
    const hidesChange = isLink !== (next.mode === SYMLINK) && (isUnedited || next.id === old?.id);
    return mergeFile(tree, path, {
      base: hidesChange ? Buffer.from("(changed between a file and a link)\n") : base,
      incoming,
      labels,
      mode: old && old.mode !== next.mode ? next.mode : undefined,
    });
  }

  #idOnDisk(path: string): string {
    return idOfObject(this.#tree.repository, this.#tree.files.open(path));
  }
}

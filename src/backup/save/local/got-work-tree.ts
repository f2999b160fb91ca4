/**
 * Saves a work tree of Got (Game of Trees) in the same form as a linked Git work tree. The `.got` folder is saved
 * among the work tree's files.
 */

import { basename, dirname } from "node:path";
import { isTemporaryName } from "../../../base/durable/temporary-names.js";
import type { Findings } from "../../../base/findings/findings.js";
import { type ExactStatus, permissionBits, typeOfFile } from "../../../base/fs/exact-status.js";
import { listFolder, readLink } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import { modeOfEntry } from "../../../got/operations/file-merges.js";
import { foldersAbove } from "../../../got/repository/paths.js";
import { operationUnderWay } from "../../../got/worktree/preconditions.js";
import { type PathStatus, type StatusOptions, statusOf } from "../../../got/worktree/status.js";
import { META_FOLDER, WorkTree } from "../../../got/worktree/work-tree.js";
import { encodeIndexFile, type IndexEntry } from "../../../repository/checkout/index-file.js";
import type { SavedWorkTree, WorkFile } from "../../../store/records/file-lists.js";
import { readableByOwnerOf } from "../files/outside-paths.js";
import type { SeparateFiles } from "../files/separate-files.js";
import { type FoundWorkTree, notOfWorkTrees, unusedFolderName } from "./work-trees.js";

const USUAL_MODES = { file: 0o644, executable: 0o755, directory: 0o755 };
/**
 * The files of `.got` that are not saved. `repository` holds the source's path, so a restore writes a new
 * `repository` file.
 */
const NOT_SAVED = ["repository", "lock.lock"];

export class GotWorkTree {
  readonly #job: Job;
  readonly #tree: WorkTree;
  readonly #found: FoundWorkTree[];
  readonly #held: Set<string>;
  readonly #isLeftOut: (fullPath: string) => boolean;

  private constructor(job: Job, tree: WorkTree, found: FoundWorkTree[], storePath: string | undefined) {
    this.#job = job;
    this.#tree = tree;
    this.#found = found;
    this.#isLeftOut = notOfWorkTrees(job, found, storePath);
    // The index is read here, so that a damaged index fails before anything is saved.
    this.#held = new Set([
      tree.base,
      ...[...tree.index.values()].flatMap(({ commit, stagedBlob }) => [
        commit ?? tree.base,
        stagedBlob ?? tree.base,
      ]),
    ]);
  }

  /** Opens the Got work tree at `top`. `found` lists the repository's Git work trees. */
  static open(job: Job, top: string, found: FoundWorkTree[], storePath?: string): GotWorkTree {
    return new GotWorkTree(job, WorkTree.open(job, top, false), found, storePath);
  }

  warnOfUncommitted(): void {
    const [changed] = this.#files({});
    const operation = operationUnderWay(this.#tree);
    const example = changed ? `in ${changed.path}` : operation && `a ${operation} under way`;
    if (example)
      this.#job.findings.add(
        "uncommitted-work",
        this.#tree.files.root,
        `${this.#tree.files.root} has uncommitted changes, such as ${example}; only --uncommitted saves them`,
      );
  }

  /**
   * Saves the work tree's files. Call it before the repository's objects are saved, as it adds the base commits and
   * staged blobs to `part.held`, the objects that are saved without a ref.
   */
  async save(separate: SeparateFiles, findings: Findings, earlier: SavedWorkTree[]): Promise<SavedWorkTree> {
    const { files, repository, base, metaFolder } = this.#tree;
    const { part } = this.#found[0];
    for (const id of [...this.#held].filter((each) => !part.held.has(each))) {
      part.held.set(id, {
        name: `what ${files.root} is based on or has staged`,
        mustExist: true,
        isKeptByGit: false,
      });
      part.staged.add(id);
    }
    const own = listFolder(this.#job.fs, metaFolder).filter(
      (name) => !NOT_SAVED.includes(name) && !isTemporaryName(name),
    );
    const found = this.#files({
      withUnchanged: true,
      passedOver: (path, isUnreadable) =>
        isUnreadable
          ? findings.add("unreadable-file", files.fullPath(path), "it cannot be read")
          : (dirname(path) !== "." && this.#isLeftOut(files.fullPath(dirname(path)))) ||
            findings.add(
              "left-out",
              files.fullPath(path),
              `${files.fullPath(path)} belongs to another repository, which needs its own backup`,
            ),
    });
    const mayRead = readableByOwnerOf(repository.git);
    const unchanged: IndexEntry[] = [];
    const saved: WorkFile[] = [];
    for (const { path, code, entry } of [
      ...own.map((name) => ({ path: `${META_FOLDER}/${name}`, code: "?", entry: undefined })),
      ...found,
    ]) {
      const [status, fullPath] = [files.status(path), files.fullPath(path)];
      const type = status && typeOfFile(status);
      if (!status || !type || type === "other") continue;
      const mode = permissionBits(status);
      const { blob, commit } = entry ?? {};
      const isBlob = code === " " && type === "file" && entry?.staged === " " && entry.type === "file";
      if (!mayRead(fullPath)) {
        findings.add(
          "unreadable-file",
          fullPath,
          "the repository's owner cannot read it, and a restore would give it to them",
        );
      } else if (isBlob && blob && commit && repository.reader.has(blob) && repository.reader.has(commit)) {
        unchanged.push({ path, mode: modeOfEntry(entry), id: blob, stat: [], stage: 0, isSkipped: false });
        if (mode !== USUAL_MODES[mode & 0o100 ? "executable" : "file"]) saved.push({ path, type, mode });
      } else {
        const target = type === "symlink" ? readLink(this.#job.fs, fullPath) : undefined;
        const file = await separate.save({ path, type, mode, target, fullPath, status }, fullPath);
        if (file) saved.push(file);
      }
    }
    for (const path of new Set([...saved, ...unchanged].flatMap((file) => foldersAbove(file.path)))) {
      const mode = permissionBits(files.status(path) as ExactStatus);
      if (mode !== USUAL_MODES.directory && !saved.some((file) => file.path === path))
        saved.push({ path, type: "directory", mode });
    }
    const name = unusedFolderName(basename(files.root), [
      ...this.#found.flatMap((each) => [each.name, each.place?.path]),
      ...earlier.map(({ path }) => path),
    ]);
    return {
      part: "",
      name,
      path: name,
      isOutside: true,
      isGot: true,
      source: files.root,
      mode: permissionBits(files.status("") as ExactStatus),
      refs: [{ name: "HEAD", id: base }],
      index: (await separate.saveBytes(encodeIndexFile(unchanged, repository.git.hash), false)).data ?? null,
      gitFiles: [],
      files: saved,
      absent: [],
      usualModes: USUAL_MODES,
    };
  }

  #files(options: StatusOptions): PathStatus[] {
    const { files } = this.#tree;
    return statusOf(this.#tree, [""], options).filter(
      ({ path, entry }) =>
        entry || ![...foldersAbove(path), path].some((each) => this.#isLeftOut(files.fullPath(each))),
    );
  }
}

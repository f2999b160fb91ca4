/** Saves uncommitted work: each work tree's index, its files, and any merge or rebase that is under way. */

import { dirname, join, posix } from "node:path";
import { GitbaleError } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import { statusOf } from "../../../base/fs/file-system.js";
import { realPathFrom } from "../../../base/fs/paths.js";
import { isSafePath } from "../../../base/fs/safe-paths.js";
import type { Job } from "../../../base/jobs/job.js";
import { isListedRef, isPerWorkTree } from "../../../format/refs/names.js";
import { resolveRef, targetOf } from "../../../format/refs/ref-store.js";
import { encodeIndexFile, type IndexFile, SIZE_FIELD } from "../../../repository/checkout/index-file.js";
import { undoneConflicts } from "../../../repository/checkout/staged-objects.js";
import { readPointerFile } from "../../../repository/gitdir/discovery.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import { GITLINK } from "../../../repository/objects/trees.js";
import { stagedChanges } from "../../../repository/worktree/compare.js";
import type { SavedFile, SavedWorkTree } from "../../../store/records/file-lists.js";
import { idsOfRefs, type SavedRef, savedRef } from "../../../store/records/state.js";
import { kindOfFile } from "../files/file-kinds.js";
import { GitFiles, type GitFilesContext, type SourceFile } from "../files/git-files.js";
import { scrubBytes } from "../files/secrets.js";
import type { SeparateFiles } from "../files/separate-files.js";
import { saveWorkFiles } from "../files/work-files.js";
import type { UncommittedSource } from "../source/source.js";
import type { GotWorkTree } from "./got-work-tree.js";
import { contextsOf } from "./local-files.js";
import { withoutMoves } from "./omitted-objects.js";
import { type FoundWorkTree, notOfWorkTrees, topOf } from "./work-trees.js";

/**
 * The index extensions that are saved: resolved conflicts (REUC) and the mark of a sparse index (sdir). The other
 * extensions are only caches.
 */
const KEPT_EXTENSIONS = ["REUC", "sdir"];

export class UncommittedSaver implements UncommittedSource {
  readonly #job: Job;
  readonly #findings: Findings;
  readonly #found: FoundWorkTree[];
  readonly #storePath: string | undefined;
  readonly #got: GotWorkTree[];
  readonly #savedGot: SavedWorkTree[] = [];
  readonly #begun = new Map<FoundWorkTree, Pick<SavedWorkTree, "index" | "gitFiles">>();

  constructor(
    job: Job,
    findings: Findings,
    found: FoundWorkTree[],
    storePath: string | undefined,
    got: GotWorkTree[],
  ) {
    this.#findings = findings;
    this.#got = got;
    this.#job = job;
    this.#found = found;
    this.#storePath = storePath;
  }

  async begin(separate: SeparateFiles, keepsSecrets: boolean): Promise<void> {
    const findings = this.#findings;
    for (const tree of this.#got) this.#savedGot.push(await tree.save(separate, findings, this.#savedGot));
    const contexts = contextsOf(this.#found, findings, keepsSecrets);
    for (const found of this.#found) {
      const { tree, part, name } = found;
      const { repository, index, problem } = tree;
      const hasFiles = found.place !== null && topOf(tree) !== undefined;
      if (!hasFiles) reportAbsence(found, findings);
      if (name !== null && (!hasFiles || !isSafePath(name))) continue;
      if (problem)
        findings.add(
          "unreadable-file",
          posix.join(part.state.path, name ? `worktrees/${name}` : "", "index"),
          problem,
        );
      holdStaged(found);
      const gitFiles: SavedFile[] = [];
      for (const file of ownGitFiles(found, contexts.get(part) as GitFilesContext)) {
        if (tellsOfOmitted(file, found)) continue;
        const saved = await separate.save(file, file.fullPath);
        if (saved) gitFiles.push(saved);
      }
      for (const [ref, log] of name === null
        ? []
        : repository.refs.readLogs((each) => isListedRef(each) && isPerWorkTree(each))) {
        const kept = withoutMoves(log, found.omittedIds);
        const content = await separate.saveBytes(keepsSecrets ? kept : scrubBytes(kept));
        gitFiles.push({ path: `logs/${ref}`, type: "file", mode: 0o644, ...content });
      }
      const saved = index && (await separate.saveBytes(portableIndex(repository, index), false));
      this.#begun.set(found, { index: saved?.data ?? null, gitFiles });
      // If HEAD has moved meanwhile, the saved files of a rebase or merge may belong to another step than the saved
      // HEAD, so the backup starts over.
      const [before, now] = [tree.refs, repository.refs.read()].map(({ values }) =>
        resolveRef(values, "HEAD"),
      );
      if (before && now && before !== now)
        throw new GitbaleError(
          "CHANGED",
          `the HEAD of ${repository.gitDir} moved while it was read; try again`,
        );
    }
  }

  async finish(separate: SeparateFiles, keepsSecrets: boolean): Promise<SavedWorkTree[]> {
    const findings = this.#findings;
    const job = this.#job;
    const isLeftOut = notOfWorkTrees(job, this.#found, this.#storePath);
    const tops = new Set([...this.#begun.keys()].map(({ tree, place }) => (place ? topOf(tree) : undefined)));
    const context = { job, separate, findings, keepsSecrets, isLeftOut, tops };
    const trees: SavedWorkTree[] = [];
    job.startPhase("Saving uncommitted files");
    for (const [found, begun] of this.#begun) {
      const { tree, part, name, place } = found;
      const top = place ? topOf(tree) : undefined;
      const refs = ownRefs(found);
      if (name !== null && !refs.some((ref) => ref.name === "HEAD")) {
        findings.add(
          "missing-work-tree",
          top as string,
          "this work tree's HEAD could not be saved, so its files are not",
        );
        continue;
      }
      trees.push({
        part: part.state.path,
        name,
        path: top && place ? place.path : null,
        isOutside: place?.isOutside ?? false,
        source: top ?? null,
        mode: top ? (statusOf(job.fs, top)?.mode ?? 0) & 0o7777 : null,
        refs,
        ...begun,
        ...(top
          ? await saveWorkFiles(context, tree, top)
          : { files: [], absent: [], usualModes: { file: 0, executable: 0, directory: 0 } }),
      });
    }
    return [...trees, ...this.#savedGot];
  }
}

/**
 * Whether a file such as ORIG_HEAD names a commit that `--omit` keeps out. COMMIT_EDITMSG does not say whose message it
 * has, so that file is left out whenever a ref is omitted.
 */
function tellsOfOmitted({ path, bytes }: SourceFile, { omittedIds }: FoundWorkTree): boolean {
  if (!omittedIds || kindOfFile(path) !== "operation") return false;
  return path === "COMMIT_EDITMSG" || omittedIds.has(String(bytes).trim());
}

function reportAbsence({ tree, part, name }: FoundWorkTree, findings: Findings): void {
  const { fs, gitDir, commonDir } = tree.repository;
  const pointer = gitDir !== commonDir && readPointerFile(fs, join(gitDir, "gitdir"));
  if (name === null && tree.index && !part.state.path)
    findings.add(
      "left-out",
      gitDir,
      `${gitDir} does not say where its work tree is, so only its index is saved; core.worktree says so, with core.bare off`,
    );
  else if (pointer && realPathFrom(fs, gitDir, pointer))
    findings.add("missing-work-tree", dirname(pointer), "this work tree cannot be opened");
  else if (gitDir !== commonDir)
    findings.add(
      "left-out",
      gitDir,
      `the work tree of ${gitDir} was not found, so its uncommitted work is not saved`,
    );
}

/**
 * Adds the objects that the index has and HEAD lacks to `part.held`, the objects that are saved without a ref, so that
 * they go into the bundles.
 */
function holdStaged({ tree, part }: FoundWorkTree): void {
  const hold = (id: string, name: string, mustExist: boolean): void => {
    if (part.held.has(id)) return;
    part.held.set(id, { name, mustExist, isKeptByGit: false });
    part.staged.add(id);
  };
  for (const { id, path, mode, isIntentToAdd } of stagedChanges(tree).added) {
    if (mode === GITLINK) part.stagedGitlinks.push(id);
    else hold(id, `the staged ${path}`, !isIntentToAdd && part.state.filter === null);
  }
  for (const id of undoneConflicts(tree.index?.extensions.get("REUC"), tree.objects.hash.length))
    hold(id, "a side of a resolved conflict", false);
}

function* ownGitFiles({ tree, name }: FoundWorkTree, context: GitFilesContext): Generator<SourceFile> {
  const { gitDir, commonDir, refLocation } = tree.repository;
  const restoredAt = name === null ? "" : `worktrees/${name}`;
  const isLinked = gitDir !== commonDir;
  yield* new GitFiles(
    context,
    isLinked && name !== null ? ["operation", "other"] : ["operation"],
    restoredAt,
  ).list(gitDir);
  if (refLocation.gitDir !== gitDir)
    yield* new GitFiles(context, ["operation"], restoredAt).list(refLocation.gitDir);
  // If the backup was started in a linked work tree, a restore swaps two roles: that work tree becomes the main one,
  // and the source's main work tree becomes a linked one. So the linked work tree's `info` folder and the main work
  // tree's `config.worktree` are saved too.
  if (isLinked !== (name !== null))
    yield* new GitFiles(context, ["other"], restoredAt).list(gitDir, [isLinked ? "info" : "config.worktree"]);
}

/**
 * The refs that belong to one work tree, such as its HEAD. With reftable they include refs such as ORIG_HEAD, which the
 * `files` ref format has as plain files. Call it after the objects are saved, as it omits refs to unsaved objects.
 */
function ownRefs({ tree: { refs, repository }, part, name }: FoundWorkTree): SavedRef[] {
  const saved = new Set([...part.held.keys(), ...idsOfRefs(part.state.refs)]);
  const operation =
    repository.refFormat === "files"
      ? []
      : [...refs.rootRefs].filter(([ref]) => kindOfFile(ref) === "operation");
  const own = name === null ? [] : [...refs.values].filter(([ref]) => isPerWorkTree(ref));
  return [...own, ...operation]
    .filter(([, value]) => (targetOf(value) ? isListedRef(targetOf(value) as string) : saved.has(value)))
    .map(([ref, value]) => savedRef(ref, value));
}

/**
 * Encodes an index without times and inodes, so that the saved index stays the same when Git only refreshes it. File
 * sizes are kept, as Git treats a file as edited, without reading it, if its size differs from the index's.
 */
function portableIndex({ hash }: Repository, { entries, extensions }: IndexFile): Buffer {
  return encodeIndexFile(
    entries.map((entry) => ({
      ...entry,
      stat: entry.stat.map((value, field) => (field === SIZE_FIELD ? value : 0)),
    })),
    hash,
    new Map([...extensions].filter(([name]) => KEPT_EXTENSIONS.includes(name))),
  );
}

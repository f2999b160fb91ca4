/**
 * Finds the files that would make Git fail, other than objects and unreadable refs. `check` fails on each such file,
 * and `mend` reports each that it cannot repair, so the two commands agree on what is damaged.
 */
import { dirname, isAbsolute, join } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { hasCode, unlessDamaged } from "../../base/core/errors.js";
import { linkStatusOf, readFile, readText, statusOf, unlessItFails } from "../../base/fs/file-system.js";
import { absolutePath, realPathFrom } from "../../base/fs/paths.js";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { Job } from "../../base/jobs/job.js";
import { refusedSettings } from "../../format/config/refused-settings.js";
import { BRANCHES, isPerWorkTree } from "../../format/refs/names.js";
import { isMissorted } from "../../format/refs/packed-refs.js";
import { finalName, type RefValue, resolveRef, targetOf } from "../../format/refs/ref-store.js";
import { parseWholeIndex } from "../checkout/split-index.js";
import { stagedObjects } from "../checkout/staged-objects.js";
import { readPlainConfig } from "../config/config-reader.js";
import { gitFolderAt, readPointerFile } from "../gitdir/discovery.js";
import { Repository } from "../gitdir/repository.js";
import { GITLINK } from "../objects/trees.js";
import {
  expectedLinks,
  isBrokenLink,
  isSameLink,
  linkedGitDirs,
  remainsOfGitFolder,
  targetOfLink,
  topOfLinked,
} from "./git-links.js";

export interface Refusal {
  path: string;
  problem: string;
  /** For a broken `.git` file: the Git folder that it should point at, if that is known. */
  linkTarget?: string;
  /** Set if `path` is the Git folder of a damaged submodule. */
  isSubmodule?: boolean;
}

/** Returns the files that would make Git fail in a repository, in its linked work trees or in its submodules. */
export async function findRefusals(job: Job, repository: Repository): Promise<Refusal[]> {
  const { fs, commonDir } = repository;
  const linked = linkedGitDirs(fs, commonDir);
  const found = [
    ...inSharedFiles(repository),
    ...inConfig(repository),
    ...[commonDir, ...linked].flatMap((gitDir) => [...inWorkTreeFiles(repository, gitDir)]),
    ...inSymbolicRefs(repository),
  ];
  const addOnce = (refusal: Refusal): void => {
    if (!found.some(({ path }) => isSameLink(fs, path, refusal.path))) found.push(refusal);
  };
  for (const { file, gitDir } of expectedLinks(fs, commonDir))
    if (isBrokenLink(fs, file)) addOnce(brokenLink(file, gitDir));
  for (const { file, usualGitDir } of submoduleLinks(repository, linked)) {
    if (isBrokenLink(fs, file)) addOnce(brokenLink(file, remainsOfGitFolder(fs, usualGitDir)));
    else for (const refusal of await inSubmodule(job, file)) addOnce(refusal);
  }
  return found;
}

function brokenLink(path: string, linkTarget: string | undefined): Refusal {
  return { path, problem: "it leads to no Git folder", linkTarget };
}

/** Whether Git can read a `shallow` file: an id on every line. */
export function isSoundShallowFile(text: string, { hash }: Repository): boolean {
  return text.split(/(?<=\n)/).every((line) => line === "" || isHexId(line.replace(/\r?\n$/, ""), hash));
}

/** Whether a Git folder's `commondir` file leads to the repository. Only the main Git folder may lack the file. */
export function hasSoundCommonDir({ fs, commonDir }: Repository, gitDir: string): boolean {
  const path = join(gitDir, "commondir");
  if (!linkStatusOf(fs, path)) return gitDir === commonDir;
  const target = readPointerFile(fs, path);
  if (!target?.trim() || target.includes("\0")) return false;
  return (
    statusOf(fs, absolutePath(fs, gitDir === commonDir ? target : `${target}/worktrees`, gitDir)) !==
    undefined
  );
}

function* inSharedFiles(repository: Repository): Generator<Refusal> {
  const { fs, hash, commonDir, refLocation, refFormat, environment } = repository;
  for (const path of [environment.objectFolder ?? join(commonDir, "objects"), join(commonDir, "refs")])
    if (!linkStatusOf(fs, path)) yield { path, problem: "it is missing" };
  const shallow = join(commonDir, "shallow");
  if (!isSoundShallowFile(readText(fs, shallow) ?? "", repository))
    yield { path: shallow, problem: "a line holds no commit id" };
  const packedPath = join(refLocation.commonDir, "packed-refs");
  const packed = refFormat === "files" ? readFile(fs, packedPath) : undefined;
  if (packed && isMissorted(packed, hash)) yield { path: packedPath, problem: "its lines are out of order" };
}

function* inConfig({ fs, gitDir, commonDir, localConfig }: Repository): Generator<Refusal> {
  const path = join(commonDir, "config");
  for (const { key } of refusedSettings(localConfig.entries))
    yield { path, problem: `Git refuses its setting ${key}` };
  const top = gitDir === commonDir && !localConfig.isOn("core.bare") && localConfig.get("core.worktree");
  // A relative `core.worktree` must exist, because Git changes into that folder at once. For an absolute path, only the
  // parent folder must exist.
  if (top && !realPathFrom(fs, commonDir, isAbsolute(top) ? dirname(top) : top))
    yield { path, problem: `its core.worktree names ${top}, which does not exist` };
}

function* inWorkTreeFiles(repository: Repository, gitDir: string): Generator<Refusal> {
  const { fs } = repository;
  const head = join(gitDir, "HEAD");
  const status = linkStatusOf(fs, head);
  if (!status) yield { path: head, problem: "it is missing" };
  // Git needs a valid `HEAD` file even with reftable. With the files format, `HEAD` is checked as a ref instead.
  else if (repository.refFormat !== "files" && !/^ref:\s*refs\//.test(readPointerFile(fs, head) ?? ""))
    yield { path: head, problem: "it is damaged" };
  if (!hasSoundCommonDir(repository, gitDir))
    yield { path: join(gitDir, "commondir"), problem: "it does not lead to the repository" };
  // The current work tree's `config.worktree` is part of `localConfig`, which `inConfig` checks.
  if (gitDir !== repository.gitDir && repository.localConfig.isOn("extensions.worktreeconfig")) {
    const path = join(gitDir, "config.worktree");
    const config = unlessDamaged(() => readPlainConfig(fs, [path]));
    if (!config || refusedSettings(config.entries).length > 0)
      yield { path, problem: "Git cannot read its settings" };
  }
  if (!unlessDamaged(() => stagedObjects(repository, gitDir)))
    yield { path: join(gitDir, "index"), problem: "it is damaged" };
}

function* inSymbolicRefs(repository: Repository): Generator<Refusal> {
  // Ignore a damaged reftable here, since the code that reads the refs reports it.
  for (const { gitDir, refDir, isKnownToGit, refs } of unlessDamaged(() => repository.workTrees()) ?? []) {
    for (const [name, value] of isKnownToGit ? refs.values : []) {
      const target = targetOf(value);
      if (target === undefined || (gitDir !== repository.commonDir && !isPerWorkTree(name))) continue;
      const path = join(refDir, name);
      const last = refs.values.get(finalName(refs.values, name));
      if (isInCircle(refs.values, name)) yield { path, problem: "it leads back to itself" };
      else if (name === "HEAD" && !target.startsWith(last ? "refs/" : BRANCHES))
        yield { path, problem: "it names no branch" };
    }
  }
}

/** Whether a symbolic ref leads back to itself. */
export function isInCircle(values: ReadonlyMap<string, RefValue>, name: string): boolean {
  const passed = new Set<string>();
  for (let next = targetOf(values.get(name)); next && !passed.has(next); next = targetOf(values.get(next)))
    passed.add(next);
  return passed.has(name);
}

/**
 * Yields the `.git` path of each submodule that `git status` would enter. `usualGitDir` is where Git puts the
 * submodule's Git folder by default, below `modules`.
 */
function* submoduleLinks(
  repository: Repository,
  linked: string[],
): Generator<{ file: string; usualGitDir: string }> {
  const { fs, commonDir, workTree } = repository;
  const mainTop = repository.gitDir === commonDir ? workTree : undefined;
  for (const gitDir of [commonDir, ...linked]) {
    const top = gitDir === commonDir ? mainTop : topOfLinked(fs, gitDir);
    const index = top && readFile(fs, join(gitDir, "index"));
    if (!top || !index) continue;
    const entries = unlessDamaged(() => parseWholeIndex(repository, gitDir, index).entries) ?? [];
    for (const path of new Set(entries.filter(({ mode }) => mode === GITLINK).map((entry) => entry.path)))
      if (isSafePath(path) && unlessItFails(() => linkStatusOf(fs, join(top, path)))?.isDirectory())
        yield { file: join(top, path, ".git"), usualGitDir: join(gitDir, "modules", path) };
  }
}

/**
 * Checks a submodule, because damage there makes `git status` fail in the parent repository. Of the submodule's
 * objects, only the commit at its HEAD is looked for.
 */
async function inSubmodule(parent: Job, file: string): Promise<Refusal[]> {
  const { fs } = parent;
  // Git passes over a `.git` folder that it does not recognise.
  const path = unlessItFails(() => targetOfLink(fs, file) ?? gitFolderAt(fs, file)?.gitDir);
  if (!path) return [];
  const damage = { path, problem: "it is a submodule's Git folder, and is damaged", isSubmodule: true };
  const job = new Job(parent.childOptions());
  return job
    .finish(async () => {
      const submodule = Repository.open(job, dirname(file));
      const { values, broken } = submodule.refs.read();
      const head = resolveRef(values, "HEAD");
      const needed = ["HEAD", "packed-refs", finalName(values, "HEAD")];
      const refusals = await findRefusals(job, submodule);
      // Report a broken `.git` file separately from other damage to the submodule. `mend` on the parent repository can
      // rewrite such a file, and needs no backup for that.
      const links = refusals.filter(({ linkTarget }) => linkTarget);
      const isSound =
        links.length === refusals.length &&
        !broken.some(({ name }) => needed.includes(name)) &&
        (!head || submodule.objects.isListed(Buffer.from(head, "hex")));
      return isSound ? links : [...links, damage];
    })
    .catch((error) => {
      if (hasCode(error, "DAMAGED", "NOT_FOUND")) return [damage];
      if (hasCode(error, "UNSUPPORTED") || hasCode(error.cause, "EACCES")) return [];
      throw error;
    });
}

/**
 * Examines symlinks and settings that point out of a Git folder, to find out whether a restore brings their targets
 * back.
 */

import { basename, dirname, join, posix } from "node:path";
import { permissionsOf } from "../../../base/durable/ownership.js";
import type { Findings } from "../../../base/findings/findings.js";
import { groupsOf } from "../../../base/fs/accounts.js";
import { exactStatusOf, typeOfFile } from "../../../base/fs/exact-status.js";
import { ifPresent, readLink, unlessItFails } from "../../../base/fs/file-system.js";
import { absolutePath, pathBelow, realPathFrom } from "../../../base/fs/paths.js";
import { expandPath, withoutOptionalMark } from "../../../repository/config/config-sources.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import type { WorkTree } from "../../../repository/worktree/work-tree.js";
import type { PartState } from "../../../store/records/state.js";

/** The settings that name a file or folder for Git to read. A relative path starts at the top of the work tree. */
const PATH_SETTINGS = [
  "core.hooksPath",
  "core.excludesFile",
  "core.attributesFile",
  "commit.template",
  "blame.ignoreRevsFile",
  "diff.orderFile",
  "mailmap.file",
  "gpg.ssh.allowedSignersFile",
  "gpg.ssh.revocationFile",
  "fsck.skipList",
  "fetch.fsck.skipList",
  "receive.fsck.skipList",
];

export function isInclude(key: string): boolean {
  return /^include(if\..*)?\.path$/s.test(key);
}

/**
 * Returns a test of whether the repository's owner may read a real path. When root backs up a user's repository, a
 * symlink or setting could otherwise make root save a protected file, which a restore would hand to the user.
 */
export function readableByOwnerOf({ fs, foreign, commonDir }: Repository): (real: string) => boolean {
  const owner = foreign && process.geteuid?.() === 0 ? permissionsOf(fs, commonDir) : undefined;
  if (!owner || owner.uid === 0) return () => true;
  const groups = groupsOf(fs, owner.uid).add(owner.gid);
  const allows = (path: string, right: number): boolean => {
    const status = ifPresent(() => exactStatusOf(fs, path));
    if (!status || Number(status.uid) === owner.uid) return true;
    return (Number(status.mode) & (groups.has(Number(status.gid)) ? right << 3 : right)) !== 0;
  };
  // The owner is assumed to be able to enter every folder above the repository, whatever the folder's mode says. An ACL
  // may grant access that the mode does not show.
  const home = realPathFrom(fs, commonDir, ".") ?? commonDir;
  const entered = new Map<string, boolean>();
  const mayEnter = (folder: string): boolean => {
    if (!entered.has(folder))
      entered.set(
        folder,
        pathBelow(folder, home) !== undefined || (allows(folder, 0o1) && mayEnter(dirname(folder))),
      );
    return entered.get(folder) as boolean;
  };
  return (real) => allows(real, 0o4) && mayEnter(dirname(real));
}

/** Works out whether the target of a symlink or a setting will exist after a restore, and where. */
export class OutsidePaths {
  readonly #tree: WorkTree;
  readonly #state: PartState;
  readonly #gitDir: string;
  readonly #top: string | undefined;
  readonly #mayRead: (real: string) => boolean;

  /** `tree` is the main work tree of the repository or submodule that `state` describes. */
  constructor(tree: WorkTree, state: PartState) {
    const { fs, commonDir, workTree } = tree.repository;
    this.#tree = tree;
    this.#state = state;
    this.#mayRead = readableByOwnerOf(tree.repository);
    this.#gitDir = realPathFrom(fs, commonDir, ".") ?? commonDir;
    this.#top = workTree && state.workTree !== null ? realPathFrom(fs, workTree, ".") : undefined;
  }

  /**
   * Where the file at a real path will lie after a restore, relative to the restored work tree. Returns `undefined`
   * if a restore does not bring the file back.
   */
  #restoredPlace(real: string): string | undefined {
    const inGitDir = pathBelow(this.#gitDir, real);
    if (inGitDir !== undefined) return posix.join(".git", this.#state.path, inGitDir);
    const below = this.#top && pathBelow(this.#top, real);
    if (below === undefined) return undefined;
    const isCommitted =
      below === "" ||
      this.#tree.committed.some(
        ({ name }) => `${name}/`.startsWith(`${below}/`) || below.startsWith(`${name}/`),
      );
    return isCommitted ? posix.join(this.#state.workTree as string, below) : undefined;
  }

  /**
   * Returns the target that the symlink `link` must have after a restore. `path` is where the restore puts the symlink,
   * relative to the Git folder. Returns `undefined` if a restore does not bring back the file that the symlink points
   * to.
   */
  restoredTarget(path: string, link: string): string | undefined {
    const { fs } = this.#tree.repository;
    const target = readLink(fs, link);
    const next = absolutePath(fs, target, dirname(link));
    const place = this.#restoredPlace(
      join(realPathFrom(fs, dirname(next), ".") ?? dirname(next), basename(next)),
    );
    if (place === undefined) return undefined;
    const folder = posix.join("/.git", this.#state.path, posix.dirname(path));
    const isAlike = !posix.isAbsolute(target) && posix.join(folder.slice(1), target) === posix.join(place);
    return isAlike ? target : posix.relative(folder, `/${place}`) || ".";
  }

  mayOwnerRead(real: string): boolean {
    return pathBelow(this.#gitDir, real) !== undefined || this.#mayRead(real);
  }

  /**
   * Checks the files and folders that the repository's own config points to, and reports those that a restore does not
   * bring back.
   */
  nameSettings(findings: Findings): void {
    const { fs, localConfig, commonDir } = this.#tree.repository;
    const label = posix.join(this.#state.path, "config");
    // A setting that names a device, as `/dev/null` does, only switches something off.
    const isDevice = (path: string): boolean =>
      unlessItFails(() => typeOfFile(exactStatusOf(fs, path))) === "other";
    const check = (what: string, value: string, folder: string): void => {
      const path = value && expandPath(fs, value);
      const real = path && unlessItFails(() => realPathFrom(fs, folder, path));
      // A path in the Git folder needs no report here, even if it is a symlink: `GitFiles` saves or reports every
      // symlink in the Git folder.
      const isOwn =
        real && pathBelow(this.#gitDir, realPathFrom(fs, folder, dirname(path)) ?? "/") !== undefined;
      if (real && !isOwn && !isDevice(real) && this.#restoredPlace(real) === undefined)
        findings.add(
          "left-out",
          real,
          `${label} ${what} ${real}, which lies outside the Git folder and is not saved`,
        );
    };
    for (const file of localConfig.included) check("includes", file, commonDir);
    for (const { key, value } of localConfig.entries)
      if (isInclude(key)) check("includes", value ?? "", commonDir);
    for (const key of PATH_SETTINGS)
      check(
        `sets ${key} to`,
        withoutOptionalMark(localConfig.get(key.toLowerCase()) ?? ""),
        this.#top ?? commonDir,
      );
  }
}

/** The files of a Git folder that are neither objects nor refs: config, hooks, and whatever else lies there. */

import { dirname, isAbsolute, join, posix, resolve } from "node:path";
import { decodeText, encodeText } from "../../../base/core/byte-text.js";
import { hasCode } from "../../../base/core/errors.js";
import { LARGE_OBJECT } from "../../../base/core/limits.js";
import type { Findings } from "../../../base/findings/findings.js";
import {
  type ExactStatus,
  exactStatusOf,
  permissionBits,
  typeOfFile,
} from "../../../base/fs/exact-status.js";
import { ifPresent, linkStatusOf, listFolder, readFile, readLink } from "../../../base/fs/file-system.js";
import { pathBelow, realPathFrom } from "../../../base/fs/paths.js";
import { isSafePath } from "../../../base/fs/safe-paths.js";
import { editConfig } from "../../../format/config/config-editing.js";
import type { ConfigEntry } from "../../../format/config/config-syntax.js";
import { gitFolderAt } from "../../../repository/gitdir/discovery.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import type { PartState } from "../../../store/records/state.js";
import { LINKED_WORK_TREES } from "../../../store/records/state.js";
import { DAMAGED_FILES, type FileKind, kindOfFile } from "./file-kinds.js";
import { isInclude, type OutsidePaths } from "./outside-paths.js";
import { scrubBytes, scrubConfig } from "./secrets.js";

/** A file that is to be saved. */
export interface SourceFile {
  /** The relative path at which a restore puts the file, with forward slashes. */
  path: string;
  type: "file" | "directory" | "symlink";
  mode: number;
  fullPath: string;
  status: ExactStatus;
  /** The content to save, if the file was read already, as for removing passwords. Otherwise `fullPath` is read. */
  bytes?: Buffer;
  target?: string;
}

export interface GitFilesContext {
  repository: Repository;
  state: PartState;
  outside: OutsidePaths;
  findings: Findings;
  /** Set if the snapshot is encrypted, so that passwords and tokens need not be removed. */
  keepsSecrets: boolean;
  /** The real paths of folders that are saved in another way, such as a submodule's Git folder. */
  savedApart: ReadonlySet<string | undefined>;
}

/** Symbolic links at these paths are followed even out of the Git folder, as their targets belong to the repository. */
const FOLLOWED = /^((custom_)?hooks|info|rr-cache|remotes|branches)(\/|$)|^(description|annex(\/objects)?)$/;
const SECRET_KEYS = /^(git-crypt\/keys|annex\/creds)\//;
/**
 * The paths of files that may hold config or URLs, and so passwords. `modules` and `worktrees` may hold the remains
 * of other Git folders.
 */
const MAY_BE_CONFIG =
  /^((remotes|branches)\/)?[^/]*$|^(modules|worktrees)\/.*\/(config(\.worktree)?|FETCH_HEAD)$/;
const MAY_BE_LOG = /^((modules|worktrees)\/.*\/)?logs\//;

/** Lists the files of a Git folder that a backup saves, and reports each file that it leaves out. */
export class GitFiles {
  readonly #context: GitFilesContext;
  readonly #configs: Set<string>;
  readonly #kinds: FileKind[];
  readonly #restoredAt: string;

  /**
   * Only files of the given `kinds` are listed. `restoredAt` is the folder, below the repository's Git folder, in which
   * a restore puts the files.
   */
  constructor(context: GitFilesContext, kinds: FileKind[], restoredAt = "") {
    const { commonDir, localConfig } = context.repository;
    this.#context = context;
    this.#kinds = kinds;
    this.#restoredAt = restoredAt;
    // A file that an `includeIf` names counts as config even while the condition is false.
    const named = localConfig.entries.flatMap(({ key, value }) =>
      isInclude(key) && value ? [resolve(commonDir, value)] : [],
    );
    const included = [...localConfig.included, ...named].flatMap((file) => pathBelow(commonDir, file) ?? []);
    this.#configs = new Set(["config", "config.worktree", ...included]);
  }

  /** Yields the entries of `folder` that `names` lists, and everything below them. */
  *list(folder: string, names = listFolder(this.#context.repository.fs, folder)): Generator<SourceFile> {
    const real = realPathFrom(this.#context.repository.fs, folder, ".") ?? folder;
    yield* this.#visitAll("", names, [real]);
  }

  /**
   * `above` has the real paths of the folders that the walk has entered, the current folder last. The list is used to
   * detect a loop of symlinks.
   */
  *#visitAll(prefix: string, names: string[], above: string[]): Generator<SourceFile> {
    for (const name of names) {
      try {
        yield* this.#visit(prefix + name, join(above.at(-1) as string, name), above);
      } catch (error) {
        if (!hasCode(error, "EACCES", "EPERM")) throw error;
        this.#context.findings.add("unreadable-file", this.#label(prefix + name), "it cannot be read");
      }
    }
  }

  #label(path: string): string {
    return posix.join(this.#context.state.path, this.#restoredAt, path);
  }

  *#visit(path: string, place: string, above: string[]): Generator<SourceFile> {
    const { repository, outside, findings, savedApart } = this.#context;
    const { fs } = repository;
    const kind = kindOfFile(path);
    const isWanted = this.#kinds.includes(kind === "folder" || kind === "stray" ? "other" : kind);
    const own = isWanted ? ifPresent(() => exactStatusOf(fs, place)) : undefined;
    if (!own || savedApart.has(place)) return;
    const label = this.#label(path);
    if (path === DAMAGED_FILES)
      return findings.add(
        "left-out",
        label,
        `${label} has what a mend set aside, and is not saved; remove it once all is well`,
      );
    if (path.startsWith(`${LINKED_WORK_TREES}/`) && path.endsWith("/.got/repository"))
      return findings.add(
        "left-out",
        label,
        `${label} names another repository, so neither it nor what is staged there is saved; after a restore, write the copy's path into it`,
      );
    if (kind === "stray")
      return findings.add("left-out", label, `${label} is not one of Git's files, and is not saved`);
    if (path.endsWith("/.git"))
      return findings.add(
        "left-out",
        label,
        `${dirname(label)} is a work tree: its files are saved, and its own repository is not`,
      );
    if (!isSafePath(path))
      return findings.add("unreadable-file", label, "a restore would not write this name");
    const isLink = typeOfFile(own) === "symlink";
    const link = isLink ? this.#follow(path, kind, place, above) : { fullPath: place };
    if ("target" in link)
      return yield { path, type: "symlink", mode: 0o777, fullPath: place, status: own, ...link };
    const { fullPath } = link;
    const status = fullPath && isLink ? exactStatusOf(fs, fullPath) : own;
    const type = typeOfFile(status);
    if (!fullPath || savedApart.has(fullPath)) return;
    if (type === "other")
      return findings.add("left-out", label, `${label} is a pipe, socket or device, and is not saved`);
    if (kind === "folder" ? type !== "directory" : this.#configs.has(path) && type !== "file")
      return findings.add(
        "left-out",
        label,
        `${label} has a name that Git uses for something else, and is not saved`,
      );
    if (path !== "config" && !outside.mayOwnerRead(fullPath))
      return findings.add(
        "left-out",
        label,
        `${label} is ${fullPath}, which the repository's owner cannot read, and is not saved`,
      );
    const file = { path, type, mode: permissionBits(status), fullPath, status };
    if (type !== "directory") return yield { ...file, bytes: this.#editedContent(file) };
    // A bare repository may have work trees or other repositories inside it.
    const mayBeRepository =
      /^(modules|worktrees)\//.test(path) || (!path.includes("/") && !path.endsWith("hooks"));
    if (
      mayBeRepository &&
      kind === "other" &&
      (linkStatusOf(fs, join(fullPath, ".git")) || gitFolderAt(fs, fullPath))
    )
      return findings.add(
        "left-out",
        label,
        `${place} is a work tree or a repository of its own, and is not saved`,
      );
    const names = listFolder(fs, fullPath);
    if (kind !== "folder" && !path.startsWith("modules/")) yield file;
    yield* this.#visitAll(`${path}/`, names, [...above, fullPath]);
  }

  /**
   * Decides how to save a symlink. A result with `target` saves a symlink to that target. A result with `fullPath`
   * saves the file at that path in the symlink's place. An empty result saves nothing.
   */
  #follow(
    path: string,
    kind: FileKind,
    link: string,
    above: string[],
  ): { target: string } | { fullPath?: string } {
    const { repository, state, outside, findings } = this.#context;
    const real = realPathFrom(repository.fs, link, ".");
    const isCircle = above.some((folder) => real && pathBelow(real, folder) !== undefined);
    // A symlink to a config file or to one of Git's own folders is always followed, as the restored repository needs
    // the content.
    if (kind === "folder" || this.#configs.has(path)) return { fullPath: isCircle ? undefined : real };
    const restoredPath = posix.join(this.#restoredAt, path);
    const inward = outside.restoredTarget(restoredPath, link);
    if (inward !== undefined) return { target: inward };
    if (real && !isCircle && FOLLOWED.test(path) && outside.mayOwnerRead(real)) {
      state.copiedLinks = [...(state.copiedLinks ?? []), { path: restoredPath, target: real }];
      // A file among the hooks that is not executable often holds the hooks' settings, with passwords.
      const status = exactStatusOf(repository.fs, real);
      const isData =
        /hooks\//.test(path) && typeOfFile(status) === "file" && !(permissionBits(status) & 0o111);
      if (isData && !this.#context.keepsSecrets)
        findings.add(
          "secret-in-clear",
          this.#label(path),
          `${this.#label(path)} is a link to ${real}, which is saved as it is`,
        );
      return { fullPath: real };
    }
    if (real)
      findings.add(
        "left-out",
        this.#label(path),
        `${this.#label(path)} is a link to ${real}, which lies outside the Git folder and is not saved`,
      );
    return { target: readLink(repository.fs, link) };
  }

  /**
   * Returns the content to save for a config file or a log: without passwords unless the snapshot is encrypted, and
   * without paths that only work in the source. Returns `undefined` for other files, which are saved as they are.
   */
  #editedContent({ path, fullPath, status }: SourceFile): Buffer | undefined {
    const { repository, findings, keepsSecrets } = this.#context;
    const isConfig = this.#configs.has(path);
    if (!keepsSecrets && SECRET_KEYS.test(path))
      findings.add(
        "secret-in-clear",
        this.#label(path),
        `${this.#label(path)} is a secret key, and is saved as it is`,
      );
    const isLog = MAY_BE_LOG.test(path);
    if (status.size > LARGE_OBJECT || !(isConfig || isLog || MAY_BE_CONFIG.test(path))) return undefined;
    let bytes = readFile(repository.fs, fullPath);
    if (!bytes || (!isConfig && bytes.includes(0))) return bytes;
    if (!keepsSecrets)
      bytes =
        isLog || kindOfFile(path) === "operation" ? scrubBytes(bytes) : this.#withoutSecrets(path, bytes);
    // The restored config must not point into the source. So an absolute include within the Git folder becomes
    // relative, and `extensions.refStorage` loses its path.
    const standingAlone = ({ key, value }: ConfigEntry): string | undefined => {
      if (key === "extensions.refstorage") return value?.split("://")[0];
      return isInclude(key) && value && isAbsolute(value)
        ? pathBelow(repository.commonDir, value)
        : undefined;
    };
    return path === "config" ? encodeText(editConfig(decodeText(bytes), path, standingAlone)) : bytes;
  }

  #withoutSecrets(path: string, bytes: Buffer): Buffer {
    const { text, keys } = scrubConfig(decodeText(bytes));
    if (keys.length > 0)
      this.#context.findings.add(
        "left-out",
        this.#label(path),
        `a password or token was left out of the saved ${this.#label(path)}: ${keys.join(", ")}. ` +
          "Keep a copy elsewhere and put it back after a restore, or back up with --recipient, which saves it",
      );
    return encodeText(text);
  }
}

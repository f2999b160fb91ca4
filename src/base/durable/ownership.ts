/** Lets gitbale write in another user's folder, with owners and modes that let that user keep using the new files. */
import { dirname, join } from "node:path";
import { systemPath } from "../core/byte-text.js";
import { GitbaleError, hasCode } from "../core/errors.js";
import { adjustingNewFiles, textOfPath, withOverrides } from "../fs/creation-hooks.js";
import { type FileSystem, linkStatusOf, listFolder } from "../fs/file-system.js";
import { behindLinks, liesInside, realPathFrom } from "../fs/paths.js";
import { setMode } from "./durable.js";

const SET_GROUP_ID = 0o2000;
const KIND = 0o170000;
const FOLDER = 0o040000;
const OTHERS_WRITE = 0o002;
const CANNOT_GIVE = "new files cannot be given to them here";

interface Permissions {
  uid: number;
  gid: number;
  mode: number;
}

/** Returns the owner, group and mode of a path, with symlinks followed, or undefined if it does not exist. */
export function permissionsOf(fs: FileSystem, path: string): Permissions | undefined {
  const real = realPathFrom(fs, path, ".");
  const status = real === undefined ? undefined : fs.lstatSync(systemPath(real), { bigint: true });
  return status && { uid: Number(status.uid), gid: Number(status.gid), mode: Number(status.mode) };
}

/** A folder that belongs to someone other than the user who runs gitbale. */
export class ForeignFolder {
  /**
   * A file system that gives new files to the folder's owner where permitted, with modes like their parent folder's.
   */
  readonly fs: FileSystem;
  readonly #plain: FileSystem;
  readonly #path: string;
  readonly #owner: Permissions;
  readonly #isRoot = process.geteuid?.() === 0;
  readonly #checked = new Set<string>();

  private constructor(fs: FileSystem, path: string, owner: Permissions) {
    this.#plain = fs;
    this.#path = path;
    this.#owner = owner;
    const giving = adjustingNewFiles(fs, (created, mode) => this.#setOwnerAndMode(created, mode));
    this.fs = this.#isRoot ? this.#guarded(giving) : giving;
  }

  /**
   * Returns undefined if the folder belongs to the current user, or the system has no owners. If gitbale runs as root
   * and root owns the folder, the owner of its subfolder `inner` counts instead.
   */
  static at(fs: FileSystem, path: string, inner?: string): ForeignFolder | undefined {
    const user = process.geteuid?.();
    let owner = user === undefined ? undefined : permissionsOf(fs, path);
    if (user === 0 && owner?.uid === 0 && inner && linkStatusOf(fs, join(path, inner))?.isDirectory())
      owner = permissionsOf(fs, join(path, inner));
    return owner && owner.uid !== user ? new ForeignFolder(fs, path, owner) : undefined;
  }

  /** If gitbale runs as root, gives `path` and everything below it to the folder's owner. Modes are not changed. */
  giveAll(path: string): void {
    if (!this.#isRoot) return;
    const fs = this.#plain;
    const { uid, mode } = fs.lstatSync(systemPath(path), { bigint: true });
    if (Number(uid) !== this.#owner.uid && !this.#tryChown(path, this.#owner.uid, this.#owner.gid))
      throw this.#refusal(CANNOT_GIVE);
    if ((Number(mode) & KIND) === FOLDER)
      for (const name of listFolder(fs, path)) this.giveAll(join(path, name));
  }

  /**
   * When run as root, throws if a symlink would redirect a write: `folder` really lies outside the foreign folder, and
   * does not belong to the foreign folder's owner.
   */
  checkWritesIn(folder: string): void {
    if (!this.#isRoot || this.#checked.has(folder)) return;
    const fs = this.#plain;
    const uid = permissionsOf(fs, folder)?.uid;
    if (uid === undefined) return;
    if (uid !== this.#owner.uid && !liesInside(fs, folder, this.#path))
      throw this.#refusal(`a link in it leads to ${realPathFrom(fs, folder, ".")}, which is not theirs`);
    this.#checked.add(folder);
  }

  #guarded(fs: FileSystem): FileSystem {
    const checked = (path: string | Buffer): string | Buffer => {
      this.checkWritesIn(dirname(textOfPath(path)));
      return path;
    };
    return withOverrides(fs, {
      openSync(path, flags, mode) {
        if (flags !== "r") checked(behindLinks(fs, textOfPath(path)));
        return fs.openSync(path, flags, mode);
      },
      mkdirSync: (path, mode) =>
        // Skip `checkWritesIn` if the folder exists, since `mkdir` then changes nothing.
        fs.mkdirSync(fs.lstatSync(path, { throwIfNoEntry: false }) ? path : checked(path), mode),
      renameSync: (from, to) => fs.renameSync(checked(from), checked(to)),
      unlinkSync: (path) => fs.unlinkSync(checked(path)),
      rmdirSync: (path) => fs.rmdirSync(checked(path)),
      rmSync: (path, options) => fs.rmSync(checked(path), options),
      linkSync: fs.linkSync && ((existing, path) => fs.linkSync?.(existing, checked(path))),
    });
  }

  #setOwnerAndMode(created: string, asked: number): void {
    const fs = this.#plain;
    const path = behindLinks(fs, created);
    const [own, parent] = [path, dirname(path)].map((each) => permissionsOf(fs, each) as Permissions);
    const uid = this.#isRoot ? this.#owner.uid : own.uid;
    // Use the parent folder's group. If that is root's group, use the owner's group instead, because an earlier run as
    // root may have created the parent.
    const gid = parent.gid !== 0 || parent.mode & SET_GROUP_ID ? parent.gid : this.#owner.gid;
    if (uid !== own.uid || gid !== own.gid) {
      // A failed `chown` is an error only for root, which must change the file's owner. Other users only try to set the
      // file's group.
      if (!this.#tryChown(path, uid, gid) && uid !== own.uid) throw this.#refusal(CANNOT_GIVE);
    }
    // Derive the mode from the parent folder and not from this process's umask, which is not the owner's. Anyone who
    // may enter the folder may read a new file in it.
    const allowed = 0o700 | parent.mode | (own.mode & FOLDER ? 0 : (parent.mode & 0o111) << 2);
    setMode(fs, path, (asked & allowed & 0o777 & (own.mode | ~OTHERS_WRITE)) | (own.mode & SET_GROUP_ID));
  }

  #tryChown(path: string, uid: number, gid: number): boolean {
    try {
      this.#plain.lchownSync?.(systemPath(path), uid, gid);
      return this.#plain.lchownSync !== undefined;
    } catch (error) {
      if (hasCode(error, "EPERM", "EINVAL", "ENOTSUP", "ENOSYS")) return false;
      throw error;
    }
  }

  #refusal(problem: string): GitbaleError {
    return new GitbaleError(
      "REFUSED",
      `${this.#path} belongs to user ${this.#owner.uid}, and ${problem}; run gitbale as that user`,
    );
  }
}

/** Returns the file system to use for writing in a folder: `ForeignFolder`'s if another user owns it, or else `fs`. */
export function asOwnerOf(fs: FileSystem, folder: string): FileSystem {
  return ForeignFolder.at(fs, folder)?.fs ?? fs;
}

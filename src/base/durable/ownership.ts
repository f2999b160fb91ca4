/** Writing in a folder of another user's, so that they can go on using it. */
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

/** Of what a path leads to, if that exists. */
export function permissionsOf(fs: FileSystem, path: string): Permissions | undefined {
  const real = realPathFrom(fs, path, ".");
  const status = real === undefined ? undefined : fs.lstatSync(systemPath(real), { bigint: true });
  return status && { uid: Number(status.uid), gid: Number(status.gid), mode: Number(status.mode) };
}

/** A folder that belongs to someone other than the user who runs gitbale. */
export class ForeignFolder {
  /** What it creates is the owner's as far as we may give it away, and as open as the folder that it lies in. */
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
    const giving = adjustingNewFiles(fs, (created, mode) => this.#handOver(created, mode));
    this.fs = this.#isRoot ? this.#guarded(giving) : giving;
  }

  /** Nothing for a folder of one's own, or where there are no owners. If it is root's, an `inner` folder may tell whose it is. */
  static at(fs: FileSystem, path: string, inner?: string): ForeignFolder | undefined {
    const user = process.geteuid?.();
    let owner = user === undefined ? undefined : permissionsOf(fs, path);
    if (user === 0 && owner?.uid === 0 && inner && linkStatusOf(fs, join(path, inner))?.isDirectory())
      owner = permissionsOf(fs, join(path, inner));
    return owner && owner.uid !== user ? new ForeignFolder(fs, path, owner) : undefined;
  }

  /** As root, gives the owner something that was built for them, with all below it. The modes stay. */
  giveAll(path: string): void {
    if (!this.#isRoot) return;
    const fs = this.#plain;
    const { uid, mode } = fs.lstatSync(systemPath(path), { bigint: true });
    if (Number(uid) !== this.#owner.uid && !this.#tryChown(path, this.#owner.uid, this.#owner.gid))
      throw this.#refusal(CANNOT_GIVE);
    if ((Number(mode) & KIND) === FOLDER)
      for (const name of listFolder(fs, path)) this.giveAll(join(path, name));
  }

  /** The owner's links must not lead root to write where the owner could not. */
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
        // Asking for a folder that exists changes nothing.
        fs.mkdirSync(fs.lstatSync(path, { throwIfNoEntry: false }) ? path : checked(path), mode),
      renameSync: (from, to) => fs.renameSync(checked(from), checked(to)),
      unlinkSync: (path) => fs.unlinkSync(checked(path)),
      rmdirSync: (path) => fs.rmdirSync(checked(path)),
      rmSync: (path, options) => fs.rmSync(checked(path), options),
      linkSync: fs.linkSync && ((existing, path) => fs.linkSync?.(existing, checked(path))),
    });
  }

  #handOver(created: string, asked: number): void {
    const fs = this.#plain;
    const path = behindLinks(fs, created);
    const [own, parent] = [path, dirname(path)].map((each) => permissionsOf(fs, each) as Permissions);
    const uid = this.#isRoot ? this.#owner.uid : own.uid;
    // A folder of root's group may be left from an earlier run by root.
    const gid = parent.gid !== 0 || parent.mode & SET_GROUP_ID ? parent.gid : this.#owner.gid;
    if (uid !== own.uid || gid !== own.gid) {
      // Anyone but root can only try to pass on the group.
      if (!this.#tryChown(path, uid, gid) && uid !== own.uid) throw this.#refusal(CANNOT_GIVE);
    }
    // Our umask says nothing of the owner's wishes. Whoever may enter a folder is meant to read its files.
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

/** The file system to write with in a folder, whoever's it is. */
export function asOwnerOf(fs: FileSystem, folder: string): FileSystem {
  return ForeignFolder.at(fs, folder)?.fs ?? fs;
}

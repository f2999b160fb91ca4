/**
 * Finds objects in stray files: files in the Git folder that Git does not read. A sync service may have renamed them, a
 * killed Git may have left them under a temporary name, or a file system check or `git fsck --lost-found` may have
 * moved them. Their names follow no rule, so each file is judged by its content.
 */
import { basename, dirname, join } from "node:path";
import { hasCode } from "../../../base/core/errors.js";
import type { Work } from "../../../base/core/work.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  readAt,
  readBlocks,
  readFile,
  unlessItFails,
  withFile,
} from "../../../base/fs/file-system.js";
import { startObjectHash } from "../../../format/object/id.js";
import { BLOB, type ObjectStream } from "../../../format/object/types.js";
import { soundIndexIn } from "./index-pack-file.js";
import type { ObjectPool } from "./object-pool.js";

/** Folders in a Git folder that can be large, and hold none of the repository's objects. */
const WITHOUT_OBJECTS = new Set(["annex", "lfs", "logs", "modules", "refs", "reftable", "worktrees"]);

/** The plain files at or below a path. No symlink is followed, and a folder that cannot be listed is passed over. */
export function* filesBelow(fs: FileSystem, path: string): Generator<{ path: string; size: number }> {
  const status = unlessItFails(() => linkStatusOf(fs, path));
  if (status?.isFile()) yield { path, size: status.size };
  else if (status?.isDirectory())
    for (const name of unlessItFails(() => listFolder(fs, path)) ?? [])
      yield* filesBelow(fs, join(path, name));
}

export class StrayFiles {
  readonly #pool: ObjectPool;
  readonly #packs: string[] = [];
  #hasRead = false;

  constructor(pool: ObjectPool) {
    this.#pool = pool;
  }

  /**
   * Adds the stray loose objects to the pool, and remembers the stray packs for `addPacks`. The first call returns
   * true. Later calls do nothing and return false.
   */
  async addObjects(): Promise<boolean> {
    if (this.#hasRead) return false;
    this.#hasRead = true;
    const pool = this.#pool;
    pool.job.startPhase("Reading stray files");
    await pool.addStrayObjects(await pool.job.run(this.#read()));
    return true;
  }

  /**
   * Hands the stray packs to the pool, which will recover their undamaged entries. Returns whether there were any
   * packs.
   */
  addPacks(): boolean {
    const pool = this.#pool;
    const { fs, hash } = pool.repository;
    const packs = this.#packs.splice(0);
    for (const path of packs) {
      const index = path.endsWith(".pack") ? readFile(fs, path.replace(/pack$/, "idx")) : undefined;
      const [stem] = /^pack-[0-9a-f]+/.exec(basename(path)) ?? [];
      const isPromisor =
        stem !== undefined &&
        listFolder(fs, dirname(path)).some((name) => name.startsWith(stem) && name.includes(".promisor"));
      pool.addDamaged(path, soundIndexIn(index, hash), { isStray: true, isPromisor });
    }
    return packs.length > 0;
  }

  *#read(): Work<ObjectStream[]> {
    const pool = this.#pool;
    const { store } = pool;
    const { fs, commonDir } = pool.repository;
    const tops = new Set([
      ...store.folders.flatMap((folder) => listFolder(fs, folder).map((name) => join(folder, name))),
      ...listFolder(fs, commonDir)
        .filter((name) => name !== "objects" && !WITHOUT_OBJECTS.has(name))
        .map((name) => join(commonDir, name)),
    ]);
    const found = new Map<string, ObjectStream>();
    for (const top of tops) {
      for (const { path, size } of filesBelow(fs, top)) {
        yield;
        if (this.#isInUse(path)) continue;
        if (unlessItFails(() => isPack(fs, path))) {
          this.#packs.push(path);
          continue;
        }
        const asLoose = (): ObjectStream => store.loose.stream(path);
        // `git fsck --lost-found` writes a blob as a plain file.
        const asPlain = (): ObjectStream => ({ type: BLOB, size, blocks: readBlocks(fs, path) });
        for (const open of basename(top) === "lost-found" ? [asLoose, asPlain] : [asLoose]) {
          const id = yield* this.#idOf(open);
          if (id && !pool.has(id)) found.set(id, open());
        }
      }
    }
    return [...found.values()];
  }

  /**
   * Whether the pool reads the file already. The pool skips a loose object file that is damaged, but such a file is
   * worth reading as a stray: it may hold a sound object under the wrong name.
   */
  #isInUse(path: string): boolean {
    const pool = this.#pool;
    const hex = basename(dirname(path)) + basename(path);
    if (/^[0-9a-f]{40,}$/.test(hex)) return pool.store.loose.pathOf(hex) === path;
    return pool.reads(path);
  }

  *#idOf(open: () => ObjectStream): Work<string | undefined> {
    try {
      const { type, size, blocks } = open();
      const hasher = startObjectHash(this.#pool.store.hash, type, size);
      for (const block of blocks) yield void hasher.update(block);
      return hasher.digest("hex");
    } catch (error) {
      if (hasCode(error, "DAMAGED", "ENOENT", "EACCES", "EIO")) return undefined;
      throw error;
    }
  }
}

/**
 * Whether a file starts like a pack or is named like one. A damaged pack that an earlier mend set aside may have lost
 * its first bytes.
 */
function isPack(fs: FileSystem, path: string): boolean {
  const start = Buffer.alloc(4);
  const length = withFile(fs, path, "r", (fd) => readAt(fs, fd, start, 0));
  return length > 0 && (start.toString("latin1") === "PACK" || path.endsWith(".pack"));
}

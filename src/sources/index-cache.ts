import { createHash } from "node:crypto";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { type HashAlgorithm, hasValidTrailer, SHA256 } from "../base/bytes/hash.js";
import { systemPath } from "../base/core/byte-text.js";
import { toGitbaleError } from "../base/core/errors.js";
import { sized } from "../base/core/format.js";
import { parseSize } from "../base/core/sizes.js";
import type { Work } from "../base/core/work.js";
import { makeFolders, PendingFile } from "../base/durable/durable.js";
import { clearLeftovers } from "../base/durable/leftovers.js";
import {
  listFolder,
  readBlocks,
  readFile,
  removeFile,
  statusOf,
  unlessItFails,
} from "../base/fs/file-system.js";
import type { Job } from "../base/jobs/job.js";
import { PackIndex } from "../format/pack/pack-index.js";

const DEFAULT_SIZE = "2g";

/** Returns gitbale's cache folder, or "" if the user has no home folder, as in some containers. */
function cacheFolder(job: Job): string {
  const XDG_CACHE_HOME = job.setting("XDG_CACHE_HOME") ?? "";
  const LOCALAPPDATA = job.setting("LOCALAPPDATA");
  if (isAbsolute(XDG_CACHE_HOME)) return join(XDG_CACHE_HOME, "gitbale");
  if (process.platform === "win32" && LOCALAPPDATA) return join(LOCALAPPDATA, "gitbale", "Cache");
  const home = unlessItFails(homedir) ?? "";
  return isAbsolute(home)
    ? join(home, process.platform === "darwin" ? "Library/Caches" : ".cache", "gitbale")
    : "";
}

export interface CachedPack {
  index: PackIndex;
  /** The path of a cached copy of the pack, if the pack cannot be read in place from its bundle. */
  copy: string | undefined;
}

/**
 * A cache on disk. It holds the index of each verified bundle as `<key>.idx`, sometimes with its pack as `<key>.pack`.
 * For a backup from a URL, it holds the object ids of the backup's chain as `<key>.ids`. The least recently used
 * entries are removed first. A cache file that is missing, damaged or unwritable only costs time.
 */
export class IndexCache {
  readonly #job: Job;
  readonly #folder: string;
  #limit: number;
  /** The cache keys that this command has used. Their entries are never removed to make room. */
  readonly #used = new Set<string>();

  constructor(job: Job) {
    this.#job = job;
    this.#folder = cacheFolder(job);
    this.#limit = parseSize(job.setting("GITBALE_CACHE_SIZE") || DEFAULT_SIZE, "GITBALE_CACHE_SIZE");
    if (!this.#folder) this.turnOff();
  }

  turnOff(): void {
    this.#limit = 0;
  }

  find(key: string, hash: HashAlgorithm): CachedPack | undefined {
    const { fs } = this.#job;
    const copy = join(this.#folder, `${key}.pack`);
    const bytes = this.#read(key, "idx", hash);
    return (
      bytes && unlessItFails(() => ({ index: new PackIndex(bytes, hash), copy: statusOf(fs, copy) && copy }))
    );
  }

  /** Caches a bundle's index. If `pack` is given, the file at that path is copied into the cache too. */
  add(key: string, index: PackIndex, pack?: string): Promise<void> {
    const { fs } = this.#job;
    const size = index.bytes.length + (pack ? fs.statSync(systemPath(pack)).size : 0);
    const files = { ...(pack && { pack: readBlocks(fs, pack) }), idx: [index.bytes] };
    return this.#add(key, files, size, "this bundle is indexed each time");
  }

  findIds(key: string): Buffer | undefined {
    return this.#read(key, "ids", SHA256)?.subarray(0, -SHA256.length);
  }

  addIds(key: string, blocks: Uint8Array[]): Promise<void> {
    const checksum = blocks.reduce((hasher, block) => hasher.update(block), createHash("sha256")).digest();
    const size = blocks.reduce((total, { length }) => total + length, checksum.length);
    return this.#add(
      key,
      { ids: [...blocks, checksum] },
      size,
      "the next backup may have to fetch everything",
    );
  }

  #read(key: string, suffix: string, hash: HashAlgorithm): Buffer | undefined {
    const { fs } = this.#job;
    const path = join(this.#folder, `${key}.${suffix}`);
    const bytes = this.#limit > 0 ? unlessItFails(() => readFile(fs, path)) : undefined;
    if (!bytes || !hasValidTrailer(bytes, hash)) return undefined;
    this.#used.add(key);
    unlessItFails(() => fs.utimesSync(systemPath(path), Date.now() / 1000, Date.now() / 1000));
    return bytes;
  }

  /**
   * Writes a cache entry. `files` maps each file's suffix to its content. If the files do not fit in the cache, a
   * warning is given, in which `cost` describes the consequence for the user.
   */
  async #add(
    key: string,
    files: Record<string, Iterable<Uint8Array>>,
    size: number,
    cost: string,
  ): Promise<void> {
    const job = this.#job;
    if (this.#limit === 0) return;
    try {
      makeFolders(job.fs, this.#folder, 0o700);
      clearLeftovers(job.fs, this.#folder);
      this.#used.delete(key);
      this.#remove(key);
      if (!this.#makeRoom(size))
        return job.findings.add(
          "cache-not-used",
          this.#folder,
          `${sized(size)} do not fit in ${this.#folder}, so ${cost}; GITBALE_CACHE_SIZE sets the limit`,
        );
      this.#used.add(key);
      for (const [suffix, blocks] of Object.entries(files))
        await job.run(this.#write(`${key}.${suffix}`, blocks));
    } catch (error) {
      if (toGitbaleError(error).code !== "IO") throw error;
      job.findings.add(
        "cache-not-used",
        this.#folder,
        `the index was not kept in ${this.#folder}: ${(error as Error).message}`,
      );
    }
  }

  /**
   * Removes the cache entries that this run has used. Call it on finding damage, so that the next run verifies the
   * bundles again.
   */
  dropUsed(): void {
    for (const key of this.#used) unlessItFails(() => this.#remove(key));
  }

  #remove(key: string): void {
    for (const suffix of ["idx", "pack", "ids"])
      removeFile(this.#job.fs, join(this.#folder, `${key}.${suffix}`));
  }

  #makeRoom(size: number): boolean {
    const { fs } = this.#job;
    const entries = new Map<string, { size: number; used: number }>();
    for (const name of listFolder(fs, this.#folder)) {
      const [, key] = /^([0-9a-f]{64})\./.exec(name) ?? [];
      const status = key && statusOf(fs, join(this.#folder, name));
      if (!status) continue;
      const entry = entries.get(key) ?? { size: 0, used: 0 };
      entries.set(key, { size: entry.size + status.size, used: Math.max(entry.used, status.mtimeMs) });
    }
    const sizeOf = (keys: Iterable<string>): number =>
      [...keys].reduce((total, key) => total + (entries.get(key)?.size ?? 0), size);
    if (sizeOf(this.#used) > this.#limit) return false;
    let total = sizeOf(entries.keys());
    for (const [key, entry] of [...entries].sort(([, a], [, b]) => a.used - b.used)) {
      if (total <= this.#limit || this.#used.has(key)) continue;
      this.#remove(key);
      total -= entry.size;
    }
    return true;
  }

  /** Writes a cache file without syncing it. If a crash corrupts the file, its checksum will show that. */
  *#write(name: string, blocks: Iterable<Uint8Array>): Work<void> {
    const path = join(this.#folder, name);
    const file = PendingFile.beside(this.#job.fs, path, 0o600);
    try {
      for (const block of blocks) yield file.write(block);
      file.rename(path);
    } finally {
      file.discard();
    }
  }
}

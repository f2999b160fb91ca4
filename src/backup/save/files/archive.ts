import { posix } from "node:path";
import { GitbaleError, hasCode } from "../../../base/core/errors.js";
import { KiB, LARGE_OBJECT } from "../../../base/core/limits.js";
import type { Findings } from "../../../base/findings/findings.js";
import { readBlocks, readFile, statusOf } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import { checkListSize } from "../../../store/backends/store.js";
import type { TarWriter } from "../../../store/backends/tar.js";
import { ANNEXED, type SavedFile } from "../../../store/records/file-lists.js";
import { contentOf } from "../../../store/records/manifest.js";
import { fitsArchive, isConfigFile } from "./file-kinds.js";
import type { SourceFile } from "./git-files.js";
import type { SeparateFiles } from "./separate-files.js";

/**
 * git-annex's files above this size are stored separately, as the whole tar archive of the Git folder is stored again
 * when any file in it changes.
 */
const LARGEST_ARCHIVED_OF_ANNEX = 64 * KiB;

export interface AnnexedFile {
  /**
   * `part` is the Git folder of the repository or submodule that has the file, and `path` the file's own path. Both are
   * relative to the main Git folder.
   */
  part: string;
  path: string;
  fullPath: string;
  size: number;
  /** The SHA-256 of the saved content. Absent if the file could not be read. */
  sha256: string | undefined;
}

/**
 * Saves the files of the Git folders. Most go into one tar archive per snapshot. Annexed files, and files whose names
 * `fitsArchive` rejects, are each stored as a separate file.
 */
export class Archive {
  /** The files that were stored outside the archive. Their paths are relative to the main Git folder. */
  readonly separateFiles: SavedFile[] = [];
  readonly annexed: AnnexedFile[] = [];
  /**
   * The reflogs, by their paths below the main Git folder. Unset if the store's format puts reflogs into the archive.
   */
  readonly logs: Map<string, Buffer> | undefined;
  readonly #job: Job;
  readonly #tar: TarWriter;
  readonly #separate: SeparateFiles;
  readonly #findings: Findings;

  constructor(
    job: Job,
    tar: TarWriter,
    separate: SeparateFiles,
    findings: Findings,
    keepsLogsApart: boolean,
  ) {
    this.logs = keepsLogsApart ? new Map() : undefined;
    this.#job = job;
    this.#tar = tar;
    this.#separate = separate;
    this.#findings = findings;
  }

  /** Saves one file. `part` is the path of the Git folder that has the file, relative to the main Git folder. */
  async add(part: string, file: SourceFile): Promise<void> {
    const { path, type, status } = file;
    const name = posix.join(part, path);
    const isAnnexed = path.startsWith(ANNEXED);
    if (isAnnexed && type === "directory") return;
    const isLarge = path.startsWith("annex/") && type === "file" && status.size > LARGEST_ARCHIVED_OF_ANNEX;
    // A name such as `CONFIG` stays out of the archive, as releases that read store format 1 would take the file for
    // the config.
    const isLikeConfig = /^config(\.worktree)?(\/|$)/i.test(path) && !isConfigFile(path);
    if (!isAnnexed && !isLarge && !isLikeConfig && fitsArchive(path)) return this.#archive(name, file);
    const saved = await this.#separate.save(file, name, isAnnexed);
    if (saved) this.separateFiles.push({ ...saved, path: name });
    if (isAnnexed && type === "file")
      this.annexed.push({
        part,
        path: name,
        fullPath: file.fullPath,
        size: Number(status.size),
        sha256: saved?.data && contentOf(saved.data),
      });
  }

  async addLog(part: string, ref: string, log: Buffer): Promise<void> {
    checkListSize(log.length, `the log of ${ref}`);
    const name = posix.join(part, "logs", ref);
    if (this.logs) this.logs.set(name, log);
    else await this.#tar.add({ name, type: "file", mode: 0o644, size: log.length }, [log]);
  }

  async #archive(name: string, { type, mode, target, fullPath, status, bytes }: SourceFile): Promise<void> {
    const { fs } = this.#job;
    if (type !== "file") return this.#tar.add({ name, type, mode, size: 0, target });
    const size = Number(status.size);
    let content: Buffer | undefined;
    try {
      // Only the first byte of a large file is read here, to check that the file is readable.
      content =
        bytes ?? (size <= LARGE_OBJECT ? readFile(fs, fullPath) : [...readBlocks(fs, fullPath, 0, 1)][0]);
    } catch (error) {
      if (!hasCode(error, "EACCES", "EPERM")) throw error;
      this.#findings.add("unreadable-file", name, "it cannot be read");
    }
    if (!content) return;
    if (size <= LARGE_OBJECT) return this.#tar.add({ name, type, mode, size: content.length }, [content]);
    await this.#tar.add({ name, type, mode, size }, readBlocks(fs, fullPath)).catch((error) => {
      throw statusOf(fs, fullPath)?.size === size
        ? error
        : new GitbaleError("CHANGED", `${fullPath} changed while it was read; try again`);
    });
  }
}

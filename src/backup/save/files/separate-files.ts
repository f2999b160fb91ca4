import type { GenericSchema } from "valibot";
import { encodeText } from "../../../base/core/byte-text.js";
import { hasCode } from "../../../base/core/errors.js";
import { MiB } from "../../../base/core/limits.js";
import type { Findings } from "../../../base/findings/findings.js";
import { type ExactStatus, exactStatusOf, typeOfFile } from "../../../base/fs/exact-status.js";
import { ifPresent, readBlocks } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import type { SavedFile } from "../../../store/records/file-lists.js";
import { asDataFile, type DataFile, type ListedFile, sha256 } from "../../../store/records/manifest.js";
import { saltForFile } from "../../../store/records/salt.js";
import type { DataWriter, Write } from "../../../store/repositories/data-writer.js";
import type { SourceFile } from "./git-files.js";

/** The maximum number of tries at reading a file that keeps changing during the read. */
const READS = 3;

/**
 * A file's times are trusted only if they are older than this. FAT stores times in steps of 2 seconds, so a newer
 * file could change again and keep its times.
 */
const SETTLED_AFTER_MS = 2000;

export interface SeparateFilesSettings {
  /** The last snapshot's data files. A stored copy that has not changed since `trustedUntil` is not read again. */
  earlier: ListedFile[];
  trustedUntil: number;
  /** Whether every file is read, whatever its times say. */
  readsAll: boolean;
}

class Changed extends Error {}

/** Stores each file in a data file of its own, so that a file that stays the same is stored once. */
export class SeparateFiles {
  /**
   * The files in the store that hold the saved content. The caller must add them to the snapshot's LFS list, or
   * `forget` would delete them.
   */
  readonly needed: ListedFile[] = [];
  readonly #job: Job;
  readonly #writer: DataWriter;
  readonly #findings: Findings;
  readonly #settings: SeparateFilesSettings;
  readonly #earlier: Map<string | undefined, ListedFile>;

  constructor(job: Job, writer: DataWriter, findings: Findings, settings: SeparateFilesSettings) {
    this.#job = job;
    this.#writer = writer;
    this.#findings = findings;
    this.#settings = settings;
    this.#earlier = new Map(settings.readsAll ? [] : settings.earlier.map((file) => [file.stat, file]));
    writer.remember(settings.earlier);
  }

  /** Stores a list as JSON, and adds the list's data file to `needed`. */
  async saveList<T>(list: T, schema: GenericSchema<T>): Promise<DataFile> {
    const data = await this.#writer.putJson(list, schema);
    this.needed.push(data);
    return data;
  }

  async saveBytes(bytes: Buffer, isSalted = true): Promise<Pick<SavedFile, "data" | "saltSize">> {
    const salt = isSalted ? this.#saltFor(bytes.length) : undefined;
    const data = await this.#writer.putRepeatable((write) =>
      write(salt ? Buffer.concat([salt, bytes]) : bytes),
    );
    this.needed.push(data);
    return { data, saltSize: salt?.length };
  }

  /**
   * Saves one file, symlink or folder. Returns `undefined` if the file has gone or cannot be read. `label` names the
   * file in a message.
   */
  async save(file: SourceFile, label: string, isAnnexed = false): Promise<SavedFile | undefined> {
    const { path, type, mode, target, bytes } = file;
    await this.#job.pause();
    if (type !== "file") return { path, type, mode, target };
    try {
      const content = bytes
        ? await this.saveBytes(bytes, !isAnnexed)
        : await this.#saveContent(file, label, isAnnexed);
      return content && { path, type, mode, ...content };
    } catch (error) {
      const isOfSource = String((error as { path?: unknown }).path) === encodeText(file.fullPath).toString();
      if (!isOfSource || !hasCode(error, "EACCES", "EPERM", "EBUSY", "ENOENT", "ENOTDIR")) throw error;
      if (!hasCode(error, "ENOENT", "ENOTDIR"))
        this.#findings.add("unreadable-file", label, "it cannot be read");
      return undefined;
    }
  }

  #saltFor(size: number | bigint): Buffer | undefined {
    return saltForFile(this.#writer.recipients?.salt, size);
  }

  /**
   * Saves a file's content, and reads the file again if it changes during the read. A file with the same inode, times
   * and size as at the last backup is not read.
   */
  async #saveContent(
    { fullPath, status: found }: SourceFile,
    label: string,
    isAnnexed: boolean,
  ): Promise<Pick<SavedFile, "data" | "saltSize"> | undefined> {
    const { fs } = this.#job;
    const statusNow = (): ExactStatus | undefined => ifPresent(() => exactStatusOf(fs, fullPath));
    const digestOf = (status: ExactStatus | undefined): string =>
      sha256(encodeText([fullPath, status?.ino, status?.ctimeNs, status?.mtimeNs, status?.size].join("\0")));
    for (let reads = 1, status: ExactStatus | undefined = found; ; reads++, status = statusNow()) {
      if (!status || typeOfFile(status) !== "file") return undefined;
      const { size, ctimeNs, mtimeNs } = status;
      const salt = isAnnexed ? undefined : this.#saltFor(size);
      const kind = isAnnexed ? "shared" : "private";
      const stat = digestOf(status);
      const kept = this.#earlier.get(stat);
      if (kept && (await this.#writer.has(kept, this.#settings.trustedUntil))) {
        this.needed.push(kept);
        return {
          data: asDataFile(kept),
          saltSize: salt?.length,
        };
      }
      const sinceChange = (time: bigint): number => Math.abs(Date.now() - Number(time / 1_000_000n));
      let isSettled = Math.min(sinceChange(ctimeNs), sinceChange(mtimeNs)) > SETTLED_AFTER_MS;
      const copy = async (write: Write): Promise<void> => {
        if (salt) write(salt);
        for (const block of readBlocks(fs, fullPath, 0, Number(size))) {
          write(block);
          await this.#job.pause();
        }
        if (digestOf(statusNow()) === stat) return;
        if (reads < READS) throw new Changed();
        isSettled = false;
        this.#findings.add(
          "unreadable-file",
          label,
          "it changed each time that it was read, so the saved copy may mix two versions",
        );
      };
      try {
        const data = await (size > MiB
          ? this.#writer.put(copy, kind)
          : this.#writer.putRepeatable(copy, kind));
        this.needed.push(isSettled ? { ...data, stat } : data);
        return { data, saltSize: salt?.length };
      } catch (error) {
        if (!(error instanceof Changed)) throw error;
      }
    }
  }
}

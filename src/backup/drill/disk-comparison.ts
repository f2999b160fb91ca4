import { createHash, type Hash } from "node:crypto";
import { encodeText } from "../../base/core/byte-text.js";
import { damaged, listed } from "../../base/core/errors.js";
import { setMode } from "../../base/durable/durable.js";
import { type FileStatus, linkStatusOf, readBlocks, readLink, statusOf } from "../../base/fs/file-system.js";
import { pathBelow } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import type { Blocks } from "../restore/folder-writer.js";

export interface ExpectedFile {
  type: "file" | "directory" | "symlink";
  /** The file's permission bits, or as a boolean only whether the file is executable. */
  mode?: number | boolean;
  target?: string;
  /** The hash of the file's content or of the symlink's target, in hex. */
  digest?: string;
  /** Starts the hash for `digest`, given the size of the content. Default: SHA-256. */
  hasherFor?(size: number): Hash;
}

/** Reads back the files that a trial restore has written, and collects the differences from what is expected. */
export class DiskComparison {
  readonly #job: Job;
  readonly #root: string;
  readonly #unwritten: ReadonlySet<string>;
  /** False on a file system that does not keep permissions, where modes are not compared. */
  readonly #hasModes: boolean;
  readonly #differences: string[] = [];

  /** `unwritten` are the paths that the restore has reported as not written. They are not compared. */
  constructor(job: Job, root: string, unwritten: ReadonlySet<string>) {
    this.#job = job;
    this.#root = root;
    this.#unwritten = unwritten;
    const probe = job.scratch.createFile();
    setMode(job.fs, probe.path, 0o741);
    this.#hasModes = ((statusOf(job.fs, probe.path)?.mode ?? 0) & 0o777) === 0o741;
    probe.discard();
  }

  async digestOf(content: Blocks, hasher = createHash("sha256")): Promise<string> {
    for await (const block of content) {
      hasher.update(block);
      await this.#job.pause();
    }
    return hasher.digest("hex");
  }

  async expect(path: string, expected: ExpectedFile): Promise<void> {
    if (this.#unwritten.has(path)) return;
    const status = linkStatusOf(this.#job.fs, path);
    const problem = status ? await this.#problemOf(path, status, expected) : "is missing";
    if (problem) this.differs(path, problem);
    this.#job.done++;
  }

  differs(path: string, problem: string): void {
    this.#differences.push(`${pathBelow(this.#root, path)} ${problem}`);
  }

  /** Fails with DAMAGED if any difference was found. */
  finish(): void {
    if (this.#differences.length > 0)
      throw damaged(`the restored files are not the snapshot's:${listed(this.#differences)}`);
  }

  async #problemOf(path: string, status: FileStatus, expected: ExpectedFile): Promise<string | undefined> {
    const { fs } = this.#job;
    const { type, mode, target, digest, hasherFor } = expected;
    if (type !== (status.isSymbolicLink() ? "symlink" : status.isDirectory() ? "directory" : "file"))
      return `is not a ${type}`;
    const link = type === "symlink" ? readLink(fs, path) : undefined;
    if (target !== undefined && link !== target) return "leads elsewhere";
    const hasMode =
      typeof mode === "boolean"
        ? mode === ((status.mode & 0o100) !== 0)
        : mode === undefined ||
          (status.mode & 0o777) === ((mode & 0o777) | (type === "directory" ? 0o700 : 0));
    if (this.#hasModes && link === undefined && !hasMode) return "has another mode";
    if (digest === undefined) return undefined;
    const text = link === undefined ? undefined : encodeText(link);
    const found = await this.digestOf(
      text ? [text] : readBlocks(fs, path),
      hasherFor?.(text?.length ?? status.size),
    );
    return found === digest ? undefined : "has other content";
  }
}

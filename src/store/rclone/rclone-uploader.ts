/**
 * Uploads through rclone so that a file is whole or absent. rclone alone does not see to that: on a local folder, sftp
 * or WebDAV, an upload that is cut leaves its first part under the file's name.
 */
import { basename, dirname, join, posix, resolve } from "node:path";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { PendingFile, randomSuffix } from "../../base/durable/durable.js";
import { isAbandoned, OwnerMark } from "../../base/durable/owner-mark.js";
import { isTemporaryInStore, temporaryName } from "../../base/durable/temporary-names.js";
import { nodeFs, readBlocks, statusOf } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Send } from "../backends/remote-store.js";
import { Unavailable } from "../backends/retries.js";
import { LOCKS } from "../backends/store.js";
import type { RcloneRemote } from "./rclone-remote.js";

/** Another machine's temporary file is removed at this age. If its upload is still running, that upload fails. */
const LEFTOVER_AGE_MS = 3 * 86_400_000;

/** The part of rclone's `operations/fsinfo` that says how a remote can be written to. */
interface RemoteInfo {
  String: string;
  Features: Record<string, boolean | undefined>;
}

/** Without this, rclone skips a file whose size and time match, and deletes a file before it moves another there. */
const UNCHECKED = { NoCheckDest: true };

export class RcloneUploader {
  readonly #job: Job;
  readonly #remote: RcloneRemote;
  #info: Promise<RemoteInfo> | undefined;

  constructor(job: Job, remote: RcloneRemote) {
    this.#job = job;
    this.#remote = remote;
  }

  async put(key: string, file: PendingFile, send: Send, cleanUp: Send): Promise<void> {
    this.#info ??= this.#prepare(send).catch((error) => {
      this.#info = undefined;
      throw error;
    });
    const info = await this.#info;
    const copy = this.#job.canUseThreads ? undefined : this.#copyToDisk(file);
    const path = resolve((copy ?? file).path);
    try {
      if (uploadsWhole(info)) await send((signal) => this.#upload(path, key, key, signal));
      else await this.#uploadAndRename(info, path, key, send, cleanUp);
    } finally {
      copy?.discard();
    }
  }

  /** Asks what the remote can do, and removes the temporary files of killed runs. */
  async #prepare(send: Send): Promise<RemoteInfo> {
    const remote = this.#remote;
    const info = await send((signal) => remote.operate<RemoteInfo>("fsinfo", "", {}, signal));
    if (uploadsWhole(info)) return info;
    if (!info.Features.Move && !info.Features.Copy)
      throw new GitbaleError(
        "UNSUPPORTED",
        `${remote.describe()} cannot be written to: this remote cannot rename a file, so a cut upload could leave a part of one`,
      );
    const top = await send((signal) => remote.list("", signal));
    if (!top && !(await send((signal) => remote.hasFolderAbove(signal))))
      this.#job.findings.add(
        "store-vanished",
        remote.describe(),
        `a new store is begun at ${remote.describe()}, where not even the folder above was. If that is on a disk of its own, is it mounted?`,
      );
    for (const { name, modified } of top?.files ?? [])
      if (isTemporaryInStore(name) && (isAbandoned(name) || Date.now() - modified > LEFTOVER_AGE_MS))
        await remote.remove(name, this.#job.signal).catch(() => {});
    return info;
  }

  async #uploadAndRename(
    info: RemoteInfo,
    path: string,
    key: string,
    send: Send,
    cleanUp: Send,
  ): Promise<void> {
    // A temporary file lies at the top of the store, where one listing finds them all. A lock's lies beside the lock,
    // so that it stands in for the lock while that is replaced.
    const folder = posix.basename(posix.dirname(key)) === LOCKS ? posix.dirname(key) : "";
    const unfinished = new Map<string, OwnerMark>();
    try {
      await send(async (signal) => {
        // Each try has a name of its own, as the server may still be writing what an earlier try has sent.
        const mark = new OwnerMark();
        const temporary = posix.join(folder, temporaryName.inStore(mark.text));
        unfinished.set(temporary, mark);
        await this.#upload(path, temporary, key, signal);
        await this.#rename(info, temporary, key, signal);
        unfinished.delete(temporary);
        mark.release();
      });
    } finally {
      for (const mark of unfinished.values()) mark.release();
      // The first failure ends the clean-up, and a later run removes the rest.
      if (unfinished.size > 0)
        await cleanUp(async (signal) => {
          for (const temporary of unfinished.keys()) await this.#remote.remove(temporary, signal);
        }).catch(() => {});
    }
  }

  /** rclone compares the size of what has arrived, and its hash if the remote has hashes. */
  async #upload(path: string, target: string, key: string, signal: AbortSignal): Promise<void> {
    const source = { srcFs: dirname(path), srcRemote: basename(path) };
    const input = { ...source, dstFs: this.#remote.root, dstRemote: target, _config: UNCHECKED };
    await this.#remote.operate("copyfile", key, input, signal);
  }

  async #rename(info: RemoteInfo, temporary: string, key: string, signal: AbortSignal): Promise<void> {
    const remote = this.#remote;
    const move = (_config: object): Promise<unknown> => {
      const input = { srcFs: remote.root, srcRemote: temporary, dstFs: remote.root, dstRemote: key, _config };
      return remote.operate("movefile", key, input, signal);
    };
    if (mayRenameOverFile(info)) {
      try {
        return void (await move(UNCHECKED));
      } catch (error) {
        // An sftp server may refuse to rename over a file.
        if (error instanceof Unavailable || !hasCode(error, "IO") || !(await remote.stat(key, signal)))
          throw error;
      }
    }
    await move({ IgnoreTimes: true });
  }

  /** rclone cannot read a file of a library caller's own `fs`. The copy keeps the time, which the probe relies on. */
  #copyToDisk({ path }: PendingFile): PendingFile {
    const { fs } = this.#job;
    const copy = new PendingFile(nodeFs, join(this.#remote.endpoint.folder, randomSuffix()), 0o600);
    try {
      for (const block of readBlocks(fs, path)) copy.write(block);
      const seconds = (statusOf(fs, path)?.mtimeMs ?? Date.now()) / 1000;
      nodeFs.utimesSync(copy.path, seconds, seconds);
      return copy;
    } catch (error) {
      copy.discard();
      throw error;
    }
  }
}

/** Object storage, such as Azure or B2, cannot rename, and shows a file only once all of it has arrived. */
function uploadsWhole({ Features }: RemoteInfo): boolean {
  return Boolean(Features.BucketBased && !Features.Move && !Features.PartialUploads);
}

/**
 * Whether a rename over a file either replaces the file or fails, as on a file system. A cloud drive may instead keep
 * both files, so there the old file is deleted first.
 */
function mayRenameOverFile({ Features, String: description }: RemoteInfo): boolean {
  return Boolean(Features.PartialUploads || /^(Local file system|webdav root|sftp:)/.test(description));
}

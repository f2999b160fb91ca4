/** Writes a file to an SFTP server under a temporary name, and then gives it its real name. */
import { dirname } from "node:path/posix";
import { GitbaleError } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { OwnerMark } from "../../base/durable/owner-mark.js";
import { temporaryName } from "../../base/durable/temporary-names.js";
import { type FileSystem, readBlocks } from "../../base/fs/file-system.js";
import { type Handle, isRefusal, OPEN, type SftpClient, unlessRefused } from "../../network/sftp/client.js";
import { STATUS } from "../../network/sftp/packets.js";
import { readRange, writeBlocks } from "../../network/sftp/transfers.js";
import { Unavailable } from "../backends/retries.js";
import { isFolder, type SftpFolders, syncFolder } from "./sftp-folders.js";

/** The most bytes between two syncs. The server answers nothing while it syncs, so a sync must not take long. */
const LARGEST_PART = 128 * MiB;
/** A file up to this size is written by one request and lies in one sector, so no cut or crash can leave half of it. */
const ONE_SECTOR = 512;

export interface UploadPlan {
  fs: FileSystem;
  file: PendingFile;
  folders: SftpFolders;
  /** The paths on the server of the finished file, and of the folder for the temporary one. */
  path: string;
  stagingFolder: string;
  isDurable: boolean;
  /** How long to send before a sync, from which the upload can go on if the connection is cut. */
  partMs: number;
}

export class SftpUpload {
  /** Whether the server may have a temporary file of this upload. */
  hasBegun = false;
  readonly #plan: UploadPlan;
  readonly #marks: OwnerMark[] = [];
  #temporary: string;
  /** Other temporary files that the server may have, and that go once the upload is done. */
  readonly #discarded: string[] = [];
  /** How many bytes are on the server's disk for certain. Bytes that were only written may be lost in its crash. */
  #synced = 0;
  /** Cleared if the server has announced that it can sync, and has then refused. */
  #canSync = true;

  constructor(plan: UploadPlan) {
    this.#plan = plan;
    this.#temporary = this.#newTemporaryPath();
  }

  /** Sends the next part, and returns true once the file has its real name. After any failure it can be called again. */
  async step(client: SftpClient): Promise<boolean> {
    const { file, folders, path, isDurable } = this.#plan;
    if ((await this.#sendPart(client)) < file.size) return false;
    // If the reply to the rename is lost, the rename may still happen later. So another try needs another name, or a
    // part of its file could get the real name.
    const whole = this.#temporary;
    [this.#temporary, this.#synced] = [this.#newTemporaryPath(), 0];
    try {
      await folders.makingIfMissing(client, dirname(path), () => this.#rename(client, whole));
    } catch (error) {
      this.#discarded.push(whole);
      if (isRefusal(error, STATUS.missing) && !(await client.stat(whole)))
        throw new Unavailable("busy", "the temporary file has vanished from the server");
      if (isRefusal(error) && isFolder(await client.stat(path)))
        throw new GitbaleError(
          "IO",
          "this is a folder, where the store needs a file; move it away and try again",
        );
      throw error;
    }
    if (isDurable) await syncFolder(client, dirname(path));
    await this.#removeAll(client, this.#discarded);
    return true;
  }

  /** Removes the temporary files of an upload that has failed. */
  undo(client: SftpClient): Promise<void> {
    return this.#removeAll(client, [this.#temporary, ...this.#discarded]);
  }

  /** After this call, any temporary file that is left counts as abandoned. */
  end(): void {
    for (const mark of this.#marks) mark.release();
  }

  #newTemporaryPath(): string {
    const mark = new OwnerMark();
    this.#marks.push(mark);
    return `${this.#plan.stagingFolder}/${temporaryName.inStore(mark.text)}`;
  }

  async #removeAll(client: SftpClient, paths: string[]): Promise<void> {
    await Promise.all(paths.map((path) => unlessRefused(client.remove(path))));
  }

  /** Returns how many of the file's bytes the server now has. */
  async #sendPart(client: SftpClient): Promise<number> {
    const { folders, stagingFolder, isDurable } = this.#plan;
    this.hasBegun = true;
    if (this.#synced > 0 && ((await client.stat(this.#temporary))?.size ?? 0) < this.#synced)
      this.#synced = 0;
    // Every try writes the same bytes to the same places, so what an earlier try has left need not be cut off.
    const open = () => client.open(this.#temporary, OPEN.write + (this.#synced > 0 ? 0 : OPEN.create), 0o600);
    const handle = await folders.makingIfMissing(client, stagingFolder, open);
    let end: number;
    try {
      end = await writeBlocks(client, handle, this.#synced, this.#blocksOfPart(client)).catch(asLackOfSpace);
    } catch (error) {
      client.release(handle);
      throw error;
    }
    const [isSynced] = await Promise.all([isDurable && client.sync(handle), client.close(handle)]).catch(
      asLackOfSpace,
    );
    if (isSynced) this.#synced = end;
    else this.#canSync = false;
    return end;
  }

  *#blocksOfPart(client: SftpClient): Generator<Buffer> {
    const { fs, file, isDurable, partMs } = this.#plan;
    const hasParts = isDurable && client.offersSync && this.#canSync;
    const deadline = performance.now() + partMs;
    let position = this.#synced;
    const end = Math.min(file.size, hasParts ? position + LARGEST_PART : Infinity);
    for (const block of readBlocks(fs, file.path, position, end)) {
      yield block;
      position += block.length;
      if (hasParts && performance.now() > deadline) return;
    }
    if (position < end) throw new GitbaleError("IO", `${file.path} has lost its end while it was sent`);
  }

  async #rename(client: SftpClient, temporary: string): Promise<void> {
    const { file, path } = this.#plan;
    if (await client.renameOver(temporary, path)) return;
    try {
      return await client.rename(temporary, path);
    } catch (error) {
      const old = isRefusal(error) && (await client.stat(path));
      if (!old || isFolder(old)) throw error;
      if (old.size === file.size && (await this.#updateInPlace(client)))
        return void this.#discarded.push(temporary);
    }
    // This server cannot rename one file over another, so the old file is moved aside first. The two renames are sent
    // together, so that a cut can hardly leave the name without a file.
    const aside = this.#newTemporaryPath();
    const [, renamed] = await Promise.allSettled([
      client.rename(path, aside),
      client.rename(temporary, path),
    ]);
    if (renamed.status === "rejected" && isRefusal(renamed.reason))
      await unlessRefused(client.rename(aside, path));
    this.#discarded.push(aside);
    if (renamed.status === "rejected") throw renamed.reason;
  }

  /**
   * Updates an old file of the same size where it lies, if it is tiny or has the right bytes already. A lock that is
   * refreshed, and a data file that a snapshot needs, are thus never absent for a moment. Returns false for other files.
   */
  async #updateInPlace(client: SftpClient): Promise<boolean> {
    const { file, path, isDurable } = this.#plan;
    const handle = file.size > 0 && (await unlessRefused(client.open(path, OPEN.read + OPEN.write)));
    if (!handle) return false;
    try {
      if (!(await this.#canUpdate(client, handle))) return false;
      // Even a file with the right bytes needs a new time, and only a write takes that from the server's clock.
      await client.write(handle, 0, this.#localBytes(0, ONE_SECTOR));
      if (isDurable) await client.sync(handle);
      return true;
    } finally {
      client.release(handle);
    }
  }

  async #canUpdate(client: SftpClient, handle: Handle): Promise<boolean> {
    const { size } = this.#plan.file;
    if ((await client.statHandle(handle)).size !== size) return false;
    if (size <= ONE_SECTOR) return true;
    let position = 0;
    for await (const block of readRange(client, handle, 0, size)) {
      if (!block.equals(this.#localBytes(position, position + block.length))) return false;
      position += block.length;
    }
    return position === size;
  }

  #localBytes(start: number, end: number): Buffer {
    return Buffer.concat([...readBlocks(this.#plan.fs, this.#plan.file.path, start, end)]);
  }
}

/** SFTP 3 has no code for a full disk, which is the usual reason why a file that was opened cannot be written. */
function asLackOfSpace(error: unknown): never {
  if (!isRefusal(error, STATUS.failure)) throw error;
  const message = `the server could not write the file (${error.message}); most likely its disk or your quota is full`;
  throw new GitbaleError("IO", message, { cause: { code: "ENOSPC" } });
}

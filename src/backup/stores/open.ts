import { dirname, resolve } from "node:path";
import type { Writable } from "node:stream";
import { writerOf } from "../../base/abortable.js";
import { makeFoldersDurably, PendingFile } from "../../base/durable.js";
import { GitbaleError } from "../../base/errors.js";
import { readAt, realPathFrom, statusOf, withFile } from "../../base/file-system.js";
import type { Job } from "../../base/job.js";
import { openSource, watchSources } from "../../bundle/source.js";
import { MARKER } from "../marker.js";
import { FolderStore } from "./folder-store.js";
import type { Store } from "./store.js";
import { TarSink, unpackStore } from "./tar-store.js";

/** A folder's path, a `.tar` file's path, or a stream of such a file. */
export type StoreSource = string | AsyncIterable<Uint8Array>;
export type StoreTarget = string | Writable;

export function isArchive(store: StoreSource | StoreTarget): boolean {
  return typeof store !== "string" || /\.tar$/i.test(store);
}

function checkLocation(store: unknown): void {
  if (!store) throw new GitbaleError("USAGE", "name a store");
  if (typeof store !== "string") return;
  if (/^[a-z][a-z0-9+.-]+:\/\//i.test(store))
    throw new GitbaleError("UNSUPPORTED", `${store} is not a kind of store that gitbale knows`);
  if (/\.(tar\.\w+|tgz|zip)$/i.test(store)) {
    throw new GitbaleError(
      "USAGE",
      `gitbale does not compress archives such as ${store}; use a .tar file, or pipe through -`,
    );
  }
}

export async function openForReading(job: Job, store: StoreSource): Promise<Store> {
  checkLocation(store);
  if (typeof store !== "string") {
    watchSources(job, [store]);
    return unpackStore(job, openSource(job, store), "the archive");
  }
  const status = statusOf(job.fs, store);
  if (!status) throw new GitbaleError("NOT_FOUND", `${store} does not exist`);
  return status.isDirectory()
    ? new FolderStore(job.fs, resolve(store))
    : unpackStore(job, openSource(job, store), resolve(store));
}

/** `folderKey` is where the snapshot will lie: an archive of another repository is never replaced. */
export function openForWriting(job: Job, store: StoreTarget, folderKey: string): Store {
  checkLocation(store);
  const { fs } = job;
  if (typeof store !== "string") return new TarSink(job, "the archive", writerOf(store, job.signal));
  const path = realPathFrom(fs, ".", store) ?? resolve(store);
  const status = statusOf(fs, path);
  if (!isArchive(store) || status?.isDirectory()) {
    if (status && !status.isDirectory())
      throw new GitbaleError("REFUSED", `${path} is neither a folder nor a .tar file`);
    const folder = new FolderStore(fs, path);
    job.defer(() => folder.tidy());
    return folder;
  }
  if (status && status.size > 0) {
    const start = Buffer.alloc(4096);
    withFile(fs, path, "r", (fd) => readAt(fs, fd, start, 0));
    if (!start.subarray(0, 100).includes(MARKER) || !start.includes(`${folderKey.split("/").at(-1)}/`)) {
      throw new GitbaleError(
        "REFUSED",
        `${path} exists and is not a backup of this repository; remove it, or name another file`,
      );
    }
  }
  makeFoldersDurably(fs, dirname(path), 0o700);
  const file = PendingFile.beside(fs, path, 0o600);
  job.defer(() => file.discard());
  return new TarSink(
    job,
    path,
    (bytes) => file.write(bytes),
    () => file.publish(path),
  );
}

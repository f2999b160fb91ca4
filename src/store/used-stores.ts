/**
 * Remembers, in the user's state folder, the store folders that this account has backed up to. When a disk is
 * unplugged, its mount point is an empty folder, and only this record can tell that case from the first backup to a
 * new store.
 */
import { homedir } from "node:os";
import { dirname, isAbsolute, join } from "node:path";
import * as v from "valibot";
import { encodeText } from "../base/core/byte-text.js";
import { makeFolders, writeFileDurably } from "../base/durable/durable.js";
import { readFile, unlessItFails } from "../base/fs/file-system.js";
import type { Job } from "../base/jobs/job.js";
import type { Store } from "./backends/store.js";
import { encodeJson, parseJson } from "./records/json.js";
import { sha256 } from "./records/manifest.js";
import { MARKER } from "./records/marker.js";
import { StoredRepository } from "./repositories/stored-repository.js";

/**
 * The record of a store: the modification time of its `gitbale.json`, and the path of one of its manifests. The store
 * is recognised if either still matches. One alone would not do, since copying the folder changes the time, and
 * `forget` may remove the manifest.
 */
const recordSchema = v.object({ markerTime: v.number(), manifest: v.string() });

/**
 * gitbale's folder for per-user state. Returns nothing if the user has no home folder, as in a container, or if a
 * library caller supplies its own `fs`, in which that folder does not exist.
 */
export function stateFolder(job: Job): string | undefined {
  if (!job.canUseThreads) return undefined;
  const XDG_STATE_HOME = job.setting("XDG_STATE_HOME") ?? "";
  const LOCALAPPDATA = job.setting("LOCALAPPDATA");
  if (isAbsolute(XDG_STATE_HOME)) return join(XDG_STATE_HOME, "gitbale");
  if (process.platform === "win32" && LOCALAPPDATA) return join(LOCALAPPDATA, "gitbale", "State");
  const home = unlessItFails(homedir) ?? "";
  return isAbsolute(home) ? join(home, ".local", "state", "gitbale") : undefined;
}

function recordPathOf(job: Job, store: Store): string | undefined {
  // A remote store is not remembered, as it has no disk that could be unplugged.
  const folder = store.localPath && stateFolder(job);
  return folder && join(folder, "stores", `${sha256(encodeText(store.describe()))}.json`);
}

/**
 * Warns if the store that this account last used at this path is gone. Call it before anything is written to the
 * store.
 */
export async function warnIfVanished(job: Job, store: Store): Promise<void> {
  const path = recordPathOf(job, store);
  const record = path && unlessItFails(() => parseJson(readFile(job.fs, path) as Buffer, recordSchema));
  if (!record) return;
  const marker = await store.stat(MARKER);
  if (marker?.modified === record.markerTime || (await store.stat(record.manifest))) return;
  const instead = marker ? "another store lies there" : "a new one is begun";
  job.findings.add(
    "store-vanished",
    store.describe(),
    `the store that this account last used at ${store.describe()} is gone, and ${instead}. If it is on a disk of its own, is that mounted?`,
  );
}

/**
 * Records that `snapshot` has just been put into the store. A failure to write the record is ignored, as it must not
 * fail a backup.
 */
export async function rememberStore(
  job: Job,
  store: Store,
  snapshot: { name: string; id: string } | undefined,
): Promise<void> {
  const path = recordPathOf(job, store);
  const marker = path && (await store.stat(MARKER));
  if (!path || !marker || !snapshot) return;
  const manifest = new StoredRepository(store, snapshot.name).manifestKey(snapshot.id);
  unlessItFails(() => {
    makeFolders(job.fs, dirname(path), 0o700);
    writeFileDurably(job.fs, path, encodeJson({ markerTime: marker.modified, manifest }));
  });
}

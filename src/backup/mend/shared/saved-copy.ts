import type { HashName } from "../../../base/bytes/hash.js";
import type { BundleHeader } from "../../../format/bundle/header.js";
import { isListedRef } from "../../../format/refs/names.js";
import type { RefValue } from "../../../format/refs/ref-store.js";
import { collect } from "../../../store/backends/store.js";
import type { Manifest } from "../../../store/records/manifest.js";
import { type PartState, refValues, type State } from "../../../store/records/state.js";
import type { StoredRepository } from "../../../store/repositories/stored-repository.js";
import { chooseHead } from "../../../transfer/load/head.js";
import { readGitFiles } from "../../restore/extract-files.js";
import { isConfigFile } from "../../save/files/file-kinds.js";

/** What one backup, a snapshot or a bundle file, records of a repository apart from its objects. */
export interface SavedCopy {
  label: string;
  /**
   * Tells whether two backups come from the same source, when compared with `===`. All snapshots of one stored
   * repository have the same `origin`, and each bundle file has its own.
   */
  origin: object;
  hash: HashName;
  refs: ReadonlyMap<string, RefValue>;
  prerequisites?: string[];
  /** When the snapshot was taken. This field and the following fields are absent for a bundle file. */
  time?: number;
  /** Whether the snapshot was taken from the path of the repository that is being mended. */
  isFromSamePath?: boolean;
  /**
   * The `bale::` URL from which Git can fetch the snapshot's refs. Absent for a submodule, a partial clone or a piped
   * store.
   */
  remote?: { url: string; identity?: string };
  state?: PartState;
  /** The names of the refs and files that the backup could not save. */
  skipped?: ReadonlySet<string>;
  readFiles?(): Promise<SavedFiles>;
}

export type SavedConfig = { bytes: Buffer; mode: number };

export interface SavedFiles {
  /** The files `config` and `config.worktree`, by name. */
  configs: Map<string, SavedConfig>;
  /** The names of the refs that had a reflog. */
  logged: Set<string>;
}

export function copyInBundle(label: string, header: BundleHeader): SavedCopy {
  const refs = new Map(header.refs.filter(({ name }) => isListedRef(name)).map(({ name, id }) => [name, id]));
  const head = chooseHead(header, new Set(["HEAD"]), new Map([...refs].filter(([name]) => name !== "HEAD")));
  if (head) refs.set("HEAD", head);
  const prerequisites = header.prerequisites.map(({ id }) => id);
  return { label, origin: header, hash: header.hash, refs, prerequisites };
}

export function copyInSnapshot(
  storedRepository: StoredRepository,
  manifest: Manifest,
  state: State,
  part: number,
): SavedCopy {
  const own = state.parts[part];
  const prefix = own.path && `${own.path}/`;
  let files: Promise<SavedFiles> | undefined;
  async function readFiles(): Promise<SavedFiles> {
    const found: SavedFiles = { configs: new Map(), logged: new Set() };
    await readGitFiles(storedRepository, manifest, state, async (file, content) => {
      if (file.part !== own) return;
      const { path, mode, logOf } = file;
      if (logOf) found.logged.add(logOf);
      else if (isConfigFile(path)) found.configs.set(path, { bytes: await collect(content), mode });
    });
    return found;
  }
  return {
    label: `snapshot ${manifest.id}`,
    origin: storedRepository,
    hash: manifest.parts[part].hash,
    refs: refValues(own.refs),
    time: Date.parse(manifest.time),
    state: own,
    skipped: new Set(
      state.skipped.map(({ name }) => (name.startsWith(prefix) ? name.slice(prefix.length) : name)),
    ),
    readFiles: () => (files ??= readFiles()),
  };
}

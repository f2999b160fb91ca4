/** The clear part of a snapshot. It holds ids, times and file hashes, and no ref name, path or config. */

import { hash } from "node:crypto";
import * as v from "valibot";
import type { HashName } from "../../base/bytes/hash.js";
import { damaged, GitbaleError } from "../../base/core/errors.js";
import { totalSize } from "../backends/store.js";
import { NEWEST_FORMAT } from "./formats.js";
import { countSchema, objectIdSchema, parseJson, sha256Schema, stringWhere } from "./json.js";
import { newerFormat } from "./marker.js";

/** A file in a repository's `data` folder, or among the store's shared files. */
export interface DataFile {
  sha256: string;
  size: number;
  /** Set if the file is encrypted: the SHA-256 of what it decrypts to. */
  content?: string;
  shared?: true;
  /** Set if its content is to be read through gzip. */
  gzip?: true;
}

export interface ListedFile extends DataFile {
  /** A digest of the source file's path, inode, times and size. While it stays the same, the file is not read again. */
  stat?: string;
}

/** Without the keys that a list adds. */
export function asDataFile({ sha256, size, content, shared, gzip }: DataFile): DataFile {
  return { sha256, size, content, shared, gzip };
}

export function contentOf(file: DataFile): string {
  return file.content ?? file.sha256;
}

export interface Encryption {
  kind: "age";
  /** A digest of the public keys. A chain goes on only while they stay the same. */
  recipients: string;
}

/** The objects of one Git repository: the main one, or a submodule. */
export interface Part {
  /** The SHA-256 of the part's path, by which the next backup finds it. */
  key: string;
  hash: HashName;
  /** Each one's prerequisites are in those before it. None if there are no objects. */
  bundles: DataFile[];
  /** Lists of the refs that the state leaves out. */
  refLists?: DataFile[];
  /** A file with a `Coverage`, or a short one itself. Only the next backup needs it. */
  coverage: DataFile | Coverage;
  /** A list of more data files: the part's LFS objects, and in the first part then those that the state leads to. */
  lfs: DataFile | null;
}

/** What a part's bundles hold, as far as an increment must know. */
export interface Coverage {
  /** Ids that the bundles hold with all that they reach. */
  tips: string[];
  /** An oldest commit, by which the same history is known again. */
  root: string | null;
  /** The ids that LFS pointers in the bundles name. */
  lfsIds: string[];
  /** A digest of a shallow or partial clone's gaps. An increment cannot fill old ones, so a change starts anew. */
  gaps: string | null;
  /** The submodule commits that the bundles' trees name. Absent if they were not looked for. */
  gitlinks?: string[];
  /** How many bundles at the start have no description. `tips` and `lfsIds` speak only of those. Default: all. */
  inherited?: number;
  /** How many bundles at the start are never merged. Default: all. */
  fixed?: number;
  /** Set once the chain has had history in common with another repository's. */
  hasRelatives?: true;
}

export interface Manifest {
  format: number;
  id: string;
  name: string;
  time: string;
  /** The SHA-256 of the source's path. */
  source: string;
  encryption: Encryption | null;
  /** How many things could not be saved. The state lists them. */
  skipped: number;
  /** How many of those were known to be missing. */
  accepted?: number;
  /** How many refs the main repository has, besides HEAD. */
  refs?: number;
  /** The snapshots that stay for good, as the repository lost its refs, its history or files of its Git folder after each. */
  beforeLoss?: string[];
  /** For those of them that were not followed by a loss of refs: the kind of the finding that followed. */
  beforeLossKinds?: Record<string, string>;
  /** Absent if an older release took the snapshot, whose `beforeLoss` leaves out a history that was replaced. */
  marksReplaced?: true;
  /** The snapshots that were the last to have something that this one lacks. They stay as long as this one is the newest. */
  lastWithMissing?: string[];
  /** Set if it has all the history of the snapshot before it, which is from another path: that one's `source`. */
  movedFrom?: string;
  state: DataFile;
  files: DataFile;
  /** Archives of reflog lines, oldest first. */
  logs?: DataFile[];
  parts: Part[];
}

export const SNAPSHOT_ID = /^\d{6,}-[0-9a-f]{8}$/;

export const dataFileSchema = v.object({
  sha256: sha256Schema,
  size: countSchema,
  content: v.optional(sha256Schema),
  shared: v.optional(v.literal(true)),
  gzip: v.optional(v.literal(true)),
});

export const lfsListSchema: v.GenericSchema<ListedFile[]> = v.array(
  v.object({ ...dataFileSchema.entries, stat: v.optional(sha256Schema) }),
);

export const coverageSchema: v.GenericSchema<Coverage> = v.object({
  tips: v.array(objectIdSchema),
  root: v.nullable(objectIdSchema),
  lfsIds: v.array(sha256Schema),
  gaps: v.nullable(sha256Schema),
  gitlinks: v.optional(v.array(objectIdSchema)),
  inherited: v.optional(countSchema),
  fixed: v.optional(countSchema),
  hasRelatives: v.optional(v.literal(true)),
});

const partSchema = v.object({
  key: sha256Schema,
  hash: v.picklist(["sha1", "sha256"]),
  bundles: v.array(dataFileSchema),
  refLists: v.optional(v.array(dataFileSchema)),
  coverage: v.union([dataFileSchema, coverageSchema]),
  lfs: v.nullable(dataFileSchema),
});

/** What must be known before the rest can be judged, as a later release may write the rest in another way. */
const versionSchema = v.object({ format: countSchema, encryption: v.optional(v.any()) });

const manifestSchema: v.GenericSchema<Manifest> = v.object({
  format: countSchema,
  id: stringWhere((id) => SNAPSHOT_ID.test(id)),
  name: v.string(),
  time: stringWhere((time) => !Number.isNaN(Date.parse(time))),
  source: sha256Schema,
  encryption: v.nullable(v.object({ kind: v.literal("age"), recipients: v.string() })),
  skipped: countSchema,
  accepted: v.optional(countSchema),
  refs: v.optional(countSchema),
  beforeLoss: v.optional(v.array(v.string())),
  beforeLossKinds: v.optional(v.record(v.string(), v.string())),
  marksReplaced: v.optional(v.literal(true)),
  lastWithMissing: v.optional(v.array(v.string())),
  movedFrom: v.optional(sha256Schema),
  state: dataFileSchema,
  files: dataFileSchema,
  logs: v.optional(v.array(dataFileSchema)),
  parts: v.pipe(v.array(partSchema), v.minLength(1)),
});

export function wouldBeClear(what: string): GitbaleError {
  return new GitbaleError(
    "REFUSED",
    `${what} is encrypted, and this backup would not be; give --recipient, or use another name or store`,
  );
}

export function sha256(data: string | Uint8Array): string {
  return hash("sha256", data);
}

const ending = (body: Uint8Array): string => `,"checksum":"${sha256(body)}"}\n`;
const ENDING_SIZE = ending(Buffer.alloc(0)).length;

/** The last key is the SHA-256 of all the bytes before it. */
export function encodeWithChecksum(record: object): Buffer {
  const body = Buffer.from(JSON.stringify(record).slice(0, -1));
  return Buffer.concat([body, Buffer.from(ending(body))]);
}

export function parseWithChecksum<T>(bytes: Buffer, schema: v.GenericSchema<T>): T {
  const body = bytes.subarray(0, Math.max(0, bytes.length - ENDING_SIZE));
  if (bytes.toString("latin1", body.length) !== ending(body)) throw damaged("its checksum is wrong");
  return parseJson(bytes, schema);
}

export function parseManifest(bytes: Buffer, where: string): Manifest {
  const { format, encryption } = parseWithChecksum(bytes, versionSchema);
  if (format > NEWEST_FORMAT.version) throw newerFormat(where, format);
  if (encryption !== null && encryption?.kind !== "age") {
    throw new GitbaleError(
      "UNSUPPORTED",
      `${where} is encrypted in a way that this gitbale does not know; upgrade it`,
    );
  }
  return parseJson(bytes, manifestSchema);
}

export function sizeOf(manifest: Manifest): number {
  return totalSize(filesOf(manifest));
}

export function coverageFilesOf(parts: Part[]): DataFile[] {
  return parts.flatMap(({ coverage }) => ("sha256" in coverage ? coverage : []));
}

/** The files that a manifest names itself. Its LFS lists name more. */
export function filesOf({ state, files, logs = [], parts }: Manifest): DataFile[] {
  return [
    state,
    files,
    ...logs,
    ...coverageFilesOf(parts),
    ...parts.flatMap(({ bundles, refLists = [], lfs }) => [...bundles, ...refLists, ...(lfs ? [lfs] : [])]),
  ];
}

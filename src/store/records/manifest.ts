/**
 * A manifest lists the files of one snapshot. It is never encrypted, so it holds only ids, times and hashes, and no ref
 * name, path or config.
 */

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
  /** Set if the file lies among the store's shared files. */
  shared?: true;
  /** Set if the content is compressed with gzip. */
  gzip?: true;
}

export interface ListedFile extends DataFile {
  /**
   * A digest of the source file's path, inode, times and size. While the digest stays the same, a backup does not read
   * the file again.
   */
  stat?: string;
}

/** Copies only the fields of `DataFile`, and drops extra fields such as `stat`. */
export function asDataFile({ sha256, size, content, shared, gzip }: DataFile): DataFile {
  return { sha256, size, content, shared, gzip };
}

/** The SHA-256 of a data file's bytes before any encryption. */
export function contentOf(file: DataFile): string {
  return file.content ?? file.sha256;
}

export interface Encryption {
  kind: "age";
  /** A digest of the public keys. If the keys change, the next backup starts a new chain of bundles. */
  recipients: string;
}

/** The objects of one Git repository: the main one, or a submodule. */
export interface Part {
  /**
   * The SHA-256 of the repository's path within the main Git folder, such as `modules/lib`. The next backup finds the
   * same `Part` by this hash.
   */
  key: string;
  hash: HashName;
  /**
   * The chain of bundles, oldest first. Each bundle's prerequisites are in earlier bundles. Empty if the part has no
   * objects.
   */
  bundles: DataFile[];
  /** Files that hold this repository's refs, if there are too many to keep in the snapshot's `State`. */
  refLists?: DataFile[];
  /** A summary of what the bundles hold: inline if it is short, and otherwise as a data file. No restore needs it. */
  coverage: DataFile | Coverage;
  /**
   * A file that lists this repository's LFS objects. The main repository's list also has the files
   * `State.separateFiles` and `State.uncommitted`, and the files that those two name. `forget` can thus keep all of
   * them without reading the `State`, which may be encrypted.
   */
  lfs: DataFile | null;
}

/**
 * A summary of what one repository's chain of bundles holds. The next backup uses it to work out which objects are new.
 */
export interface Coverage {
  /** The ids of objects that are in the bundles, each together with everything that it reaches. */
  tips: string[];
  /** A root commit, by which a later backup recognises the same history. */
  root: string | null;
  /** The ids of the LFS files that pointers in the bundles name. */
  lfsIds: string[];
  /**
   * A digest of what a shallow or partial clone lacks, or `null` for a complete repository. An incremental bundle
   * cannot add what earlier bundles left out, so a backup starts a new chain if the digest changes.
   */
  gaps: string | null;
  /** The submodule commits that the bundles' trees name. Absent if the backup did not look for them. */
  gitlinks?: string[];
  /**
   * How many bundles at the start of the chain have no description file. `tips` and `lfsIds` cover only these bundles.
   * Default: all.
   */
  inherited?: number;
  /** How many bundles at the start of the chain are never merged into larger bundles. Default: all. */
  fixed?: number;
  /** Set once a backup has found that another repository in the store, such as a fork, shares history with this one. */
  hasRelatives?: true;
}

/** Marks a snapshot as a repository's issues, releases and access rules, and says how far the forge has been read. */
export interface MetadataMark {
  /** The name in the store of the repository that the metadata belongs to. */
  of: string;
  /** How many issues, pull requests and releases there are. */
  count: number;
  /** Whatever changed before this time on the forge's clock has been noticed, for the types in `types`. */
  since?: string;
  types?: string[];
  /** When the last full pass began, which reads every issue and pull request again. */
  fullPass?: string;
  /** Set while that pass is unfinished: the number at which it goes on. */
  resumeAt?: number;
  /** Set if the records may include some that a forge shows only to a token with more rights, such as draft releases. */
  hasRestricted?: boolean;
  /** Set if the collaborators or teams could not be read, and are those of the backup at this time. */
  accessFrom?: string;
  /** The numbers, with spaces between them, of the pull requests whose code some commit of the history may quote. */
  quotedPulls?: string;
}

export interface Manifest {
  format: number;
  id: string;
  name: string;
  time: string;
  /** The SHA-256 of the source's path. */
  source: string;
  encryption: Encryption | null;
  /** How many things the backup could not save. `State.skipped` lists them. */
  skipped: number;
  /** How many of the `skipped` losses the user had accepted with `--accept-missing`. */
  accepted?: number;
  /** How many refs the main repository has, besides HEAD. */
  refs?: number;
  /**
   * The digests, salted if the snapshot is encrypted, of the patterns in `State.omit` that the whole chain of bundles
   * obeys. A backup with a further pattern begins a new chain.
   */
  omitted?: string[];
  /**
   * The ids of earlier snapshots that `forget` always keeps. Each is the last snapshot before the repository lost refs,
   * its history or files of its Git folder.
   */
  beforeLoss?: string[];
  /**
   * What was lost after each snapshot in `beforeLoss`, given as the kind of the finding that reported it. A snapshot
   * that has no entry here was followed by a loss of refs.
   */
  beforeLossKinds?: Record<string, string>;
  /**
   * Says that `beforeLoss` also lists the last snapshot before each time that the history was replaced. Older releases
   * do not write this JSON field.
   */
  marksReplaced?: true;
  /**
   * The ids of the last snapshots to hold something that this snapshot could not save. `forget` keeps them while this
   * snapshot is the newest.
   */
  lastWithMissing?: string[];
  /**
   * The previous snapshot's `source`, if the repository has moved from that path and has brought all its history along.
   */
  movedFrom?: string;
  metadata?: MetadataMark;
  state: DataFile;
  /** A tar archive of the Git folder's other files, such as config and hooks. */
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

/** The JSON fields that are checked first, since a later release may write the rest of a manifest in another form. */
const versionSchema = v.object({ format: countSchema, encryption: v.optional(v.any()) });

const timeSchema = stringWhere((time) => !Number.isNaN(Date.parse(time)));

const manifestSchema: v.GenericSchema<Manifest> = v.object({
  format: countSchema,
  id: stringWhere((id) => SNAPSHOT_ID.test(id)),
  name: v.string(),
  time: timeSchema,
  source: sha256Schema,
  encryption: v.nullable(v.object({ kind: v.literal("age"), recipients: v.string() })),
  skipped: countSchema,
  accepted: v.optional(countSchema),
  refs: v.optional(countSchema),
  omitted: v.optional(v.array(v.string())),
  beforeLoss: v.optional(v.array(v.string())),
  beforeLossKinds: v.optional(v.record(v.string(), v.string())),
  marksReplaced: v.optional(v.literal(true)),
  lastWithMissing: v.optional(v.array(v.string())),
  movedFrom: v.optional(sha256Schema),
  metadata: v.optional(
    v.object({
      of: v.string(),
      count: countSchema,
      since: v.optional(timeSchema),
      types: v.optional(v.array(v.string())),
      fullPass: v.optional(timeSchema),
      resumeAt: v.optional(countSchema),
      hasRestricted: v.optional(v.boolean()),
      accessFrom: v.optional(timeSchema),
      quotedPulls: v.optional(v.string()),
    }),
  ),
  state: dataFileSchema,
  files: dataFileSchema,
  logs: v.optional(v.array(dataFileSchema)),
  parts: v.pipe(v.array(partSchema), v.minLength(1)),
});

/** The error for an unencrypted backup that would follow an encrypted snapshot. */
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

/**
 * Encodes an object as JSON, with a last field `checksum` that holds the SHA-256 of all the bytes before that field.
 */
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

/** The data files that a manifest names directly. The files named in each part's `lfs` list are not included. */
export function filesOf({ state, files, logs = [], parts }: Manifest): DataFile[] {
  return [
    state,
    files,
    ...logs,
    ...coverageFilesOf(parts),
    ...parts.flatMap(({ bundles, refLists = [], lfs }) => [...bundles, ...refLists, ...(lfs ? [lfs] : [])]),
  ];
}

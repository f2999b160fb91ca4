/// <reference types="node" preserve="true" />
export { type BackupOptions, type BackupResult, backup } from "./backup/backup.js";
export { type RestoreOptions, type RestoreResult, restore } from "./backup/restore.js";
export { type SnapshotsOptions, type SnapshotsResult, snapshots } from "./backup/snapshots.js";
export { type ErrorCode, GitbaleError } from "./base/core/errors.js";
export type { FileSystem } from "./base/fs/file-system.js";
export type { JobOptions, Progress } from "./base/jobs/job.js";
export { type DumpStream, dump } from "./dump/dump.js";
export { EnumerateObjects } from "./dump/enumerate-objects.js";
export { FrameBundle } from "./dump/frame-bundle.js";
export { GeneratePack } from "./dump/generate-pack.js";
export { DumpJob, type DumpOptions, type DumpResult } from "./dump/job.js";
export { type RefsMessage, readRefs } from "./dump/read-refs.js";
export { type SelectionMessage, SelectRefs } from "./dump/select-refs.js";
export { type BackupManyOptions, type BackupManyResult, backupMany } from "./fleet/backup-many.js";
export {
  type DrillOptions,
  type DrillResult,
  drill,
  type ForgetOptions,
  type ForgetResult,
  forget,
  type RestoreAllOptions,
  type RestoreAllResult,
  restoreAll,
} from "./fleet/whole-store.js";
export type { BundleHeader } from "./format/bundle/header.js";
export type { BundleMessage } from "./format/bundle/reader.js";
export type { BundleSource } from "./format/bundle/source.js";
export { IndexPack } from "./load/index-pack.js";
export { InstallPack } from "./load/install-pack.js";
export { LoadJob, type LoadOptions, type LoadResult } from "./load/job.js";
export { listBundle } from "./load/list.js";
export { load } from "./load/load.js";
export { UnframeBundle } from "./load/unframe-bundle.js";
export { type VerifyOptions, type VerifyResult, verify } from "./load/verify.js";
export { VerifyPack } from "./load/verify-pack.js";
export { type CheckOptions, type CheckResult, check } from "./repository/integrity/check.js";

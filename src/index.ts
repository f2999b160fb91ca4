/// <reference types="node" preserve="true" />

export { type RestoreOptions, type RestoreResult, restore } from "./backup/restore/restore.js";
export { type BackupOptions, type BackupResult, backup } from "./backup/save/backup.js";
export { type ErrorCode, GitbaleError } from "./base/core/errors.js";
export type { FileSystem } from "./base/fs/file-system.js";
export type { JobOptions, Progress } from "./base/jobs/job.js";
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
export { type CheckOptions, type CheckResult, check } from "./repository/integrity/check.js";
export { type SnapshotsOptions, type SnapshotsResult, snapshots } from "./store/snapshots.js";
export { type RefsMessage, readRefs } from "./transfer/dump/0-read-refs.js";
export { type SelectionMessage, SelectRefs } from "./transfer/dump/1-select-refs.js";
export { EnumerateObjects } from "./transfer/dump/2-enumerate-objects.js";
export { GeneratePack } from "./transfer/dump/3-generate-pack.js";
export { FrameBundle } from "./transfer/dump/4-frame-bundle.js";
export { type DumpStream, dump } from "./transfer/dump/dump.js";
export { DumpJob, type DumpOptions, type DumpResult } from "./transfer/dump/job.js";
export { UnframeBundle } from "./transfer/load/1-unframe-bundle.js";
export { VerifyPack } from "./transfer/load/2-verify-pack.js";
export { IndexPack } from "./transfer/load/3-index-pack.js";
export { InstallPack } from "./transfer/load/4-install-pack.js";
export { LoadJob, type LoadOptions, type LoadResult } from "./transfer/load/job.js";
export { load } from "./transfer/load/load.js";
export { listBundle } from "./transfer/verify/list.js";
export { type VerifyOptions, type VerifyResult, verify } from "./transfer/verify/verify.js";
export { type CleanupOptions, type CleanupResult, cleanup } from "./upkeep/cleanup.js";
export type { Step } from "./upkeep/decision.js";
export { type InfoOptions, type InfoResult, info } from "./upkeep/info.js";
export { type OptimizeOptions, type OptimizeResult, optimize } from "./upkeep/optimize.js";
export { type RepackOptions, type RepackResult, repack } from "./upkeep/repack.js";
export type { Statistics } from "./upkeep/statistics.js";
export type { Strategy } from "./upkeep/strategy.js";

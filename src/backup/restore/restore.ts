import { GitbaleError } from "../../base/core/errors.js";
import { isVacant, StagedFolder } from "../../base/durable/staged-folder.js";
import { absolutePath } from "../../base/fs/paths.js";
import { refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import { checkOptionNames } from "../../base/jobs/option-names.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import { chooseSnapshot, openStore, type SnapshotChoice, type StoreChoice } from "../../store/choose.js";
import { DamagedFile } from "../../store/v1/stored-repository.js";
import { Rebuild, type RebuildOptions } from "./rebuild.js";

export interface RestoreOptions extends JobOptions, StoreChoice, SnapshotChoice, RebuildOptions {
  /** Must be absent or an empty folder. */
  destination: string;
  /** Restores into a scratch folder, and removes that. */
  dryRun?: boolean;
  /** @internal Adds `.git` to the destination of a bare repository. */
  marksBare?: boolean;
}

export interface RestoreResult {
  id: string;
  name: string;
  time: string;
  destination: string;
  dryRun: boolean;
  bare: boolean;
  refs: number;
  objects: number;
  lfsObjects: number;
  /** The files written in work trees. */
  files: number;
  /** What the backup could not save, and what could not be written. */
  skipped: SkippedRef[];
  warnings: string[];
}

export function checkVacant(job: Job, destination: string): void {
  if (!isVacant(job.fs, destination))
    throw new GitbaleError("REFUSED", `${destination} is not empty; restore into a new or empty folder`);
}

/** Rebuilds a repository from a snapshot. The destination ends up whole or untouched. */
export async function restore(options: RestoreOptions): Promise<RestoreResult> {
  checkOptionNames(options, [
    "store",
    "destination",
    "name",
    "snapshot",
    "at",
    "bare",
    "objectsOnly",
    "dryRun",
    "identities",
  ]);
  const job = new Job(options);
  return job.finish(async () => {
    if (!options.destination) throw new GitbaleError("USAGE", "name a folder to restore into");
    refuseRemoteAddress(job.fs, options.destination);
    let destination = absolutePath(job.fs, options.destination);
    if (!options.marksBare) checkVacant(job, destination);
    const open = await openStore(job, options);
    if (open.markerProblem) job.warn(open.markerProblem);
    try {
      const [storedRepository, manifest] = await chooseSnapshot(open, options);
      if (options.marksBare) {
        const isBare =
          options.bare || (await storedRepository.readState(manifest)).parts[0].workTree === null;
        if (isBare && !destination.endsWith(".git")) destination += ".git";
        checkVacant(job, destination);
      }
      const staged = options.dryRun ? undefined : new StagedFolder(job, destination);
      const rebuild = new Rebuild(
        job,
        storedRepository,
        manifest,
        staged?.path ?? job.scratch.createFolder(),
        options,
      );
      await rebuild.run().catch(async (error) => {
        if (
          !(error instanceof DamagedFile) ||
          (await open.store.stat(storedRepository.manifestKey(manifest.id)))
        )
          throw error;
        throw storedRepository.forgotten(manifest.id);
      });
      await job.pause();
      staged?.publish(rebuild.isBare ? "HEAD" : ".git");
      const { id, time } = manifest;
      const { objects, lfsObjects, files, skipped, isBare: bare, state } = rebuild;
      const refs = state.parts[0].refs.length;
      return {
        id,
        name: storedRepository.name,
        time,
        destination,
        dryRun: !staged,
        bare,
        refs,
        objects,
        lfsObjects,
        files,
        skipped,
        warnings: job.warnings,
      };
    } catch (error) {
      if (!(error instanceof DamagedFile)) throw error;
      throw new GitbaleError(
        "DAMAGED",
        `${error.message}. \`gitbale drill\` finds the newest snapshot that still restores`,
      );
    }
  });
}

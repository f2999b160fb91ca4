import { basename, dirname, join } from "node:path";
import { GitbaleError } from "../../base/core/errors.js";
import { isVacant, StagedFolder } from "../../base/durable/staged-folder.js";
import type { Reported } from "../../base/findings/findings.js";
import { absolutePath, realPathToBe } from "../../base/fs/paths.js";
import { isUrlToWrite, mayBeRemoteAddress, refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import { checkOptions, looseFlag, type OptionsOf, required, text } from "../../base/jobs/options.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import { SNAPSHOT_CHOICE, STORE_CHOICE } from "../../store/choose.js";
import type { State } from "../../store/records/state.js";
import { REBUILD_OPTIONS, rebuild } from "./rebuild.js";
import { restoreOwner } from "./restore-owner.js";
import { warnOfUnusedIdentity } from "./unused-identity.js";
import { withSnapshot } from "./with-snapshot.js";

export const RESTORE_OPTIONS = {
  ...STORE_CHOICE,
  ...SNAPSHOT_CHOICE,
  ...REBUILD_OPTIONS,
  /** A path that is absent or an empty folder, or the URL of a repository that has no refs. */
  destination: required(text),
  /** Restores into a scratch folder that is then removed, and leaves the destination alone. */
  dryRun: looseFlag,
};

export interface RestoreOptions extends JobOptions, OptionsOf<typeof RESTORE_OPTIONS> {
  /**
   * @internal Set by a restore of all repositories. With `marked`, a bare repository's destination gets the suffix
   * `.git`. With `original`, the destination gets the folder name of the original repository.
   */
  naming?: "marked" | "original";
}

export interface RestoreResult extends Reported {
  id: string;
  name: string;
  time: string;
  destination: string;
  dryRun: boolean;
  bare: boolean;
  refs: number;
  objects: number;
  lfsObjects: number;
  /** How many files were written in work trees. */
  files: number;
  /** Whether uncommitted work came back too. */
  uncommitted: boolean;
  /** What the backup could not save, and what could not be written. */
  skipped: SkippedRef[];
  /** Only a restore that makes the repository on a forge sets this field. */
  forge?: {
    /** Whether the forge had the repository already, so that its settings were left as they are. */
    wasThere: boolean;
    wiki: boolean;
    /** How many of each the forge was given. */
    issues: number;
    pulls: number;
    releases: number;
    /** How the forge differs from the snapshot at the end. A value is `null` if the thing is absent on that side. */
    differences: { name: string; snapshot: string | null; live: string | null }[];
  };
}

/** Refuses a destination that exists and is not an empty folder. */
export function checkVacant(job: Job, destination: string): void {
  if (!isVacant(job.fs, destination))
    throw new GitbaleError("REFUSED", `${destination} is not empty; restore into a new or empty folder`);
}

/**
 * Applies the option `naming` to the destination, and warns if the folder gets another name than the original
 * repository's folder had.
 */
function withFolderName(
  job: Job,
  destination: string,
  { parts, folderName }: State,
  { bare, naming }: RestoreOptions,
): string {
  const isBare = bare || parts[0].workTree === null;
  const marked = isBare && !destination.endsWith(".git") ? `${destination}.git` : destination;
  const original = folderName && !folderName.includes("/") && isSafePath(folderName) ? folderName : undefined;
  if (naming === "original" && original) return join(dirname(destination), original);
  if (naming === "original")
    job.findings.add(
      "restored-differently",
      marked,
      `this snapshot does not have its folder's name, so that is ${basename(marked)}`,
    );
  else if (original && !bare && original !== basename(marked))
    job.findings.add(
      "restored-differently",
      marked,
      `its folder was called ${original}, and is now ${basename(marked)}; --original-names keeps the name`,
    );
  return marked;
}

/** Rebuilds a repository from a snapshot, in a folder or by pushing to an empty repository. */
export async function restore(options: RestoreOptions): Promise<RestoreResult> {
  checkOptions(options, RESTORE_OPTIONS);
  const job = new Job(options);
  return job.finish(async () => {
    if (!options.destination) throw new GitbaleError("USAGE", "name a folder or a URL to restore into");
    if (isUrlToWrite(job.fs, options.destination)) return restoreByPushing(job, options);
    refuseRemoteAddress(job.fs, options.destination);
    if (mayBeRemoteAddress(job.fs, options.destination))
      job.findings.add(
        "local-path",
        options.destination,
        `'${options.destination}' is a path on this machine; a server is named as user@host:path or by ssh://`,
      );
    let destination = absolutePath(job.fs, options.destination);
    if (!options.naming) checkVacant(job, destination);
    return withSnapshot(job, options, async (storedRepository, manifest) => {
      // An unused decryption key is not reported in a restore of all repositories, as another repository may need the
      // key.
      if (!options.naming) warnOfUnusedIdentity(job, options, [manifest]);
      if (options.naming) {
        const wanted = withFolderName(job, destination, await storedRepository.readState(manifest), options);
        // The destination may lie in the work tree of a repository that was restored earlier, whose files may already
        // occupy the path.
        for (destination = wanted; !isVacant(job.fs, destination); ) destination += "_";
        if (destination !== wanted)
          job.findings.add(
            "restored-differently",
            wanted,
            `${wanted} is taken, so it is restored as ${basename(destination)}`,
          );
      }
      const finalPath = realPathToBe(job.fs, destination);
      const staged = options.dryRun ? undefined : new StagedFolder(job, destination);
      const root = staged?.path ?? job.scratch.createFolder();
      const rebuilt = await rebuild(job, storedRepository, manifest, root, { ...options, finalPath });
      const { objects, lfsIds, checkouts, uncommitted, layout, state } = rebuilt;
      const { isBare: bare } = layout;
      if (staged) await restoreOwner(job, rebuilt, finalPath);
      await job.pause();
      staged?.publish(bare ? "HEAD" : ".git");
      const { id, time } = manifest;
      const written = [...checkouts.map(({ checkout }) => checkout), ...uncommitted];
      return {
        id,
        name: storedRepository.name,
        time,
        destination,
        dryRun: !staged,
        bare,
        refs: state.parts[0].refs.length,
        objects,
        lfsObjects: lfsIds.flat().length,
        files: written.reduce((total, { files }) => total + files, 0),
        uncommitted: layout.workTrees.length > 0,
        ...job.findings.reportedWithSkipped,
      };
    });
  });
}

function restoreByPushing(job: Job, options: RestoreOptions): Promise<RestoreResult> {
  return withSnapshot(job, options, async (storedRepository, manifest) => {
    warnOfUnusedIdentity(job, options, [manifest]);
    const { pushSnapshot } = await import("./push-snapshot.js");
    const { id, time } = manifest;
    return {
      id,
      name: storedRepository.name,
      time,
      ...(await pushSnapshot(job, storedRepository, manifest, options)),
      dryRun: Boolean(options.dryRun),
      bare: true,
      files: 0,
      uncommitted: false,
      ...job.findings.reportedWithSkipped,
    };
  });
}

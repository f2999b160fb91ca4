import { compareText } from "../../base/core/byte-text.js";
import { damaged } from "../../base/core/errors.js";
import { type Finding, isLoss } from "../../base/findings/findings.js";
import { Job } from "../../base/jobs/job.js";
import { withoutSyncs } from "../../base/jobs/syncing.js";
import type { EntryTable } from "../../format/indexer/entry-table.js";
import { type RefValue, targetOf } from "../../format/refs/ref-store.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { RepositoryCheck } from "../../repository/integrity/check.js";
import type { Manifest } from "../../store/records/manifest.js";
import { refValues } from "../../store/records/state.js";
import { leftOutOf } from "../../store/records/stored-findings.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { rebuild } from "../restore/rebuild.js";
import { compareFiles } from "./compare-files.js";

export interface RefDifference {
  name: string;
  /**
   * The ref's value in the snapshot: an object id, the target of a symbolic ref, or `null` if the ref does not exist.
   * `live` has the same form.
   */
  snapshot: string | null;
  live: string | null;
}

export interface TrialRestore {
  restoreSeconds: number;
  objects: number;
  lfsObjects: number;
  refs: Map<string, RefValue>;
  /** The patterns of the refs that the backup has left out on purpose. */
  omit: string[];
  losses: Finding[];
  leftOut: Finding[];
  /** The salt of an encrypted snapshot, which is needed to match its losses with the catalog's accepted losses. */
  salt: string | undefined;
}

/**
 * Restores a snapshot into a scratch folder, checks the restored objects as `git fsck` would, and compares the
 * restored refs and files with the snapshot. Fails with DAMAGED if anything is wrong.
 */
export function tryRestore(
  parent: Job,
  storedRepository: StoredRepository,
  manifest: Manifest,
): Promise<TrialRestore> {
  const job = new Job(withoutSyncs(parent));
  return job.finish(async () => {
    const start = performance.now();
    const provenPacks = new Map<string, EntryTable>();
    const rebuilt = await rebuild(job, storedRepository, manifest, job.scratch.createFolder(), {
      provenPacks,
    });
    const { state, layout, lfsIds } = rebuilt;
    const restoreSeconds = (performance.now() - start) / 1000;
    let objects = 0;
    for (const { path, refs, held, staged = [] } of state.parts) {
      const gitDir = layout.gitDirOf({ path });
      const repository = new Repository(job, { gitDir, commonDir: gitDir });
      objects += (await new RepositoryCheck(job, repository, provenPacks).run([...held, ...staged])).objects;
      const expected = refValues(refs);
      // If the backup could not save HEAD, the restore has made up a HEAD, which does not count as a difference.
      const wrong = differences(expected, repository.refs.read().values).find(
        ({ name }) => name !== "HEAD" || expected.has(name),
      );
      if (wrong) throw damaged(`${wrong.name} came back as ${wrong.live}, not as ${wrong.snapshot}`);
      repository.objects.close();
    }
    await compareFiles(job, storedRepository, manifest, rebuilt);
    return {
      restoreSeconds,
      objects,
      lfsObjects: lfsIds.flat().length,
      refs: refValues(state.parts[0].refs),
      omit: state.omit ?? [],
      losses: job.findings.all.filter(isLoss),
      // The backup has reported these findings already, so they are not marked as new.
      leftOut: leftOutOf(state, false),
      salt: state.salt,
    };
  });
}

/** The refs whose values differ, sorted by name. */
export function differences(
  saved: ReadonlyMap<string, RefValue>,
  live: ReadonlyMap<string, RefValue>,
): RefDifference[] {
  const shown = (value: RefValue | undefined): string | null => targetOf(value) ?? value ?? null;
  const names = [...new Set([...saved.keys(), ...live.keys()])].filter(
    (name) => saved.get(name) !== live.get(name),
  );
  return names
    .sort(compareText)
    .map((name) => ({ name, snapshot: shown(saved.get(name)), live: shown(live.get(name)) }));
}

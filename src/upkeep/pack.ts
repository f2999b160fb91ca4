import { GitbaleError } from "../base/core/errors.js";
import type { Reported } from "../base/findings/findings.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { selectNames } from "../format/refs/patterns.js";
import { resolveRef, type SkippedRef } from "../format/refs/ref-store.js";
import { recover } from "../repository/gitdir/recovery.js";
import { Repository } from "../repository/gitdir/repository.js";
import { UNPACKED } from "../repository/objects/object-store.js";
import { locateAll } from "../repository/walk/object-set.js";
import { unpromised } from "../repository/walk/promises.js";
import { walkObjects } from "../repository/walk/walk.js";
import { Packer } from "./repack/packer.js";
import { packerSettings } from "./repack/policy.js";

export interface PackOptions extends JobOptions {
  repository?: string;
  refs: string[];
  exclude?: string[];
  /** If true, objects that are already packed are included too. By default only loose objects are. */
  all?: boolean;
  refDeltas?: boolean;
}

export interface PackResult extends Reported {
  /** The new pack's file name. */
  pack: string;
  objects: number;
  bytes: number;
  skipped: SkippedRef[];
}

/** Adds a pack of the objects that some refs reach to the repository. It deletes nothing. */
export async function pack(options: PackOptions): Promise<PackResult> {
  const job = new Job(options);
  return job.finish(async () => {
    const repository = Repository.open(job, options.repository);
    recover(repository);
    const { values, broken } = repository.refs.read();
    const names = new Set(values.keys());
    const select = (patterns: string[]): string[] => [
      ...selectNames(patterns, names, repository.gitDir, job.findings),
    ];
    // Leave out `refs/got/`, where Got keeps its own bookkeeping.
    const idsOf = (chosen: string[]): string[] =>
      chosen
        .filter((name) => !name.startsWith("refs/got/"))
        .flatMap((name) => resolveRef(values, name) ?? []);
    const excluded = select(options.exclude ?? []);
    const wanted = (options.refs.length > 0 ? select(options.refs) : [...names]).filter(
      (name) => !excluded.includes(name),
    );
    const store = repository.objects;
    job.startPhase("Counting objects");
    const request = {
      wanted: new Set(idsOf(wanted)),
      excluded: idsOf(excluded),
      edges: [],
      shallow: repository.shallowCommits(),
    };
    const { objects } = await job.run(walkObjects(store, request, job));
    const shares = locateAll(store, objects, objects.included());
    const lost = await job.run(unpromised(repository, objects, objects.missing()));
    if (lost.length > 0) throw store.missing(lost.map((number) => objects.name(number)));
    const numbers = [...shares].flatMap(([place, share]) =>
      options.all || place === UNPACKED ? [...share] : [],
    );
    if (numbers.length === 0) throw new GitbaleError("REFUSED", "not enough objects to pack");
    const settings = {
      ...packerSettings(repository),
      refDeltas: options.refDeltas === true,
      maxPackSize: Infinity,
      reverseIndex: false,
    };
    const packer = new Packer(job, repository, objects, settings);
    await packer.pack(numbers);
    if (options.refs.length === 0) job.findings.addSkipped("broken-ref", broken);
    const [[name, bytes]] = packer.sizes;
    return {
      pack: name,
      objects: numbers.length,
      bytes,
      ...job.findings.reportedWithSkipped,
    };
  });
}

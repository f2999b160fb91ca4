import { join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { hasCode } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import { listFolder } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { sink } from "../../base/jobs/stage.js";
import type { BundleRef } from "../../format/bundle/header.js";
import { COMMIT } from "../../format/object/types.js";
import { finalName, resolveRef } from "../../format/refs/ref-store.js";
import { MissingObjects } from "../../repository/objects/object-store.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { locateAll } from "../../repository/walk/object-set.js";
import { unpromised } from "../../repository/walk/promises.js";
import { walkObjects } from "../../repository/walk/walk.js";
import { type Coverage, type DataFile, sha256 } from "../../store/records/manifest.js";
import { refValues } from "../../store/records/state.js";
import type { DataWriter } from "../../store/v1/data-writer.js";
import { inHeaderOrder, type SelectionMessage } from "../../transfer/dump/1-select-refs.js";
import { EnumerateObjects } from "../../transfer/dump/2-enumerate-objects.js";
import { GeneratePack } from "../../transfer/dump/3-generate-pack.js";
import { FrameBundle } from "../../transfer/dump/4-frame-bundle.js";
import { DumpJob } from "../../transfer/dump/job.js";
import { ChainJob } from "../../transfer/verify/chain.js";
import type { FileReport } from "./git-files.js";
import type { SourcePart } from "./local-source.js";

/** A restore reads the whole chain, so it starts again when it is this long, or its increments outweigh its start. */
const LONGEST_CHAIN = 30;
const SMALLEST_OUTWEIGHING = MiB;
/** Earlier tips that are remembered, so that an increment has something to depend on after history is rewritten. */
const OLD_TIPS = 256;
const NEAR_ANCESTORS = 64;

export interface Chain {
  bundles: DataFile[];
  coverage: Coverage;
}

export interface SavedObjects extends Chain {
  kind: "full" | "incremental" | "unchanged";
  objects: number;
}

/** Brings one part's chain of bundles up to date. */
export class ObjectSaver {
  readonly #job: Job;
  readonly #writer: DataWriter;
  readonly #part: SourcePart;
  readonly #report: FileReport;
  readonly #values: Map<string, string>;
  readonly #refs: BundleRef[];

  constructor(job: Job, writer: DataWriter, part: SourcePart, report: FileReport) {
    this.#job = job;
    this.#writer = writer;
    this.#part = part;
    this.#report = report;
    const values = refValues(part.state.refs);
    this.#values = values;
    const refs = [...values.keys()].map((name) => ({
      name,
      id: resolveRef(values, name) as string,
      target: finalName(values, name),
    }));
    this.#refs = inHeaderOrder(refs.filter(({ id }) => id));
  }

  async save(earlier: Chain | undefined): Promise<SavedObjects> {
    const { repository, held, state } = this.#part;
    for (const { id } of this.#refs) held.delete(id);
    const present = new Set(repository.objects.present([...held.keys()]));
    for (const id of held.keys()) if (!present.has(id)) this.#letGo(id, `${id} is missing`);
    const gaps = this.#gaps();
    const chain = earlier?.coverage.gaps === gaps ? earlier : undefined;
    const saved = await this.#extend(chain, gaps).catch(async (error) => {
      // What only a log holds may have decayed, and so may the source's copy of what an increment depends on.
      const mayHelp =
        error instanceof MissingObjects
          ? await this.#job.run(this.#letGoOfBroken())
          : hasCode(error, "MISSING_PREREQUISITES");
      if (!mayHelp) throw error;
      return this.#extend(error instanceof MissingObjects ? chain : undefined, gaps);
    });
    state.held = [...held.keys()].sort();
    state.otherHeads = state.otherHeads.filter(
      ({ id }) => held.has(id) || this.#refs.some((ref) => ref.id === id),
    );
    const filters = repository.partialFilters();
    if (filters) state.filter = filters.find((filter) => /^[!-~]+$/.test(filter)) ?? "blob:none";
    return saved;
  }

  async #extend(earlier: Chain | undefined, gaps: string | null): Promise<SavedObjects> {
    const { objects: store } = this.#part.repository;
    // No ref may lie below another, so ours avoid any that the repository has.
    let namespace = "refs/gitbale";
    while (this.#refs.some(({ name }) => name === namespace || name.startsWith(`${namespace}/`)))
      namespace += "_";
    const wanted = [
      ...this.#refs,
      ...[...this.#part.held.keys()].sort().map((id) => ({ name: `${namespace}/held/${id}`, id })),
    ];
    const covered = new Set(earlier?.coverage.tips);
    if (earlier && wanted.every(({ id }) => covered.has(id)))
      return { ...earlier, kind: "unchanged", objects: 0 };
    const chain = earlier && !isDueForFull(earlier.bundles) ? earlier : undefined;
    const known = chain ? store.present(chain.coverage.tips) : [];
    const refs = chain ? wanted.filter(({ id }) => !covered.has(id)) : wanted;
    const written =
      refs.length > 0
        ? await this.#writeBundle({ kind: "selection", refs, exclude: known, refsAsRead: this.#values })
        : undefined;
    const ancestors = await this.#job.run(this.#landmarks(chain?.coverage.root ? NEAR_ANCESTORS : Infinity));
    const current = new Set(wanted.map(({ id }) => id));
    const older = [...new Set([...ancestors, ...known])].filter((id) => !current.has(id)).slice(0, OLD_TIPS);
    return {
      kind: chain?.bundles.length ? "incremental" : "full",
      objects: written?.objects ?? 0,
      bundles: [...(chain?.bundles ?? []), ...(written ? [written.file] : [])],
      coverage: {
        tips: [...current, ...older],
        root: chain?.coverage.root ?? ancestors.at(-1) ?? null,
        lfsIds: [...new Set([...(chain?.coverage.lfsIds ?? []), ...(written?.lfsIds ?? [])])].sort(),
        gaps,
      },
    };
  }

  /** Dumps into a staged file, and proves that file before it is stored. */
  async #writeBundle(
    selection: SelectionMessage,
  ): Promise<{ file: DataFile; objects: number; lfsIds: string[] }> {
    const { repository, state } = this.#part;
    const options = { ...this.#job.childOptions(), repository: repository.gitDir };
    const found = { objects: 0, lfsIds: [] as string[] };
    const file = await this.#writer.put(
      (write) => {
        const job = new DumpJob({ ...options, keepsGaps: true });
        const take = sink((bytes: Buffer) => {
          write(bytes);
          job.spareBlocks.push(bytes);
        });
        return job.finish(() =>
          pipeline(
            Readable.from([selection]),
            new EnumerateObjects(job),
            new GeneratePack(job),
            new FrameBundle(job),
            take,
          ),
        );
      },
      (path) => {
        // A full bundle must stand without the source.
        const job = new ChainJob({
          ...options,
          repository: selection.exclude.length > 0 ? repository.gitDir : undefined,
          boundary: state,
        });
        return job.finish(async () => {
          const { objects, lfsIds } = await job.prove(path);
          Object.assign(found, { objects, lfsIds });
        });
      },
    );
    return { file, ...found };
  }

  #gaps(): string | null {
    const { repository, state } = this.#part;
    if (state.shallow.length === 0 && !repository.partialFilters()) return null;
    const promised = listFolder(repository.fs, join(repository.commonDir, "objects", "pack")).filter((name) =>
      name.endsWith(".promisor"),
    );
    return sha256([...state.shallow, ...promised].join("\n"));
  }

  /** HEAD's first parents at doubling distances, up to `farthest`, and the last one reached. */
  *#landmarks(farthest: number): Work<string[]> {
    const { repository } = this.#part;
    const start = this.#refs
      .map(({ id }) => Buffer.from(id, "hex"))
      .find((id) => repository.objects.typeOf(id) === COMMIT);
    if (!start) return [];
    const history = new CommitHistory(repository.objects, repository.shallowCommits());
    const found: string[] = [];
    let commit = history.objects.meet(start, 0, COMMIT);
    for (
      let distance = 1;
      distance <= farthest && history.read(commit) && history.parentCount(commit) > 0;
      distance++
    ) {
      commit = history.parent(commit, 0);
      if ((distance & (distance - 1)) === 0) found.push(history.objects.hex(commit));
      yield;
    }
    return [...found, history.objects.hex(commit)];
  }

  /** Drops the held objects whose history has gaps, and says whether there were any. */
  *#letGoOfBroken(): Work<boolean> {
    const { repository, held } = this.#part;
    const store = repository.objects;
    const before = held.size;
    const excluded = this.#refs.map(({ id }) => id);
    for (const [id, { isFirm, isKeptByGit }] of held) {
      const { objects } = yield* walkObjects(
        store,
        { wanted: [id], excluded, shallow: repository.shallowCommits() },
        { done: 0 },
      );
      locateAll(store, objects, objects.included());
      const [missing] = yield* unpromised(repository, objects, objects.missing());
      if (missing !== undefined)
        this.#letGo(id, `${id} needs ${objects.name(missing)}, which is missing`, isFirm || isKeptByGit);
    }
    return held.size < before;
  }

  #letGo(id: string, reason: string, isLoss = this.#part.held.get(id)?.isFirm): void {
    const { held, state } = this.#part;
    if (isLoss) this.#report.skip(`${state.path && `${state.path}: `}${held.get(id)?.name}`, reason);
    held.delete(id);
  }
}

function isDueForFull([first, ...increments]: DataFile[]): boolean {
  const added = increments.reduce((total, { size }) => total + size, 0);
  return increments.length + 1 >= LONGEST_CHAIN || added > Math.max(first?.size ?? 0, SMALLEST_OUTWEIGHING);
}

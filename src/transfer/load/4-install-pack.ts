import { join } from "node:path";
import type { Work } from "../../base/core/work.js";
import { makeFoldersDurably } from "../../base/durable/durable.js";
import { Stage } from "../../base/jobs/stage.js";
import { type RefUpdate, type RefValue, targetOf } from "../../format/refs/ref-store.js";

import { checkedOutBranches } from "../../repository/gitdir/checked-out.js";
import { writeHead } from "../../repository/gitdir/create.js";
import { PackInstallation, packName } from "../../repository/gitdir/install-pack.js";
import { logPolicy } from "../../repository/gitdir/log-policy.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { compareKnownObjects } from "../../repository/integrity/known-objects.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import type { ProvenMessage } from "./3-index-pack.js";
import type { LoadJob, LoadResult } from "./job.js";
import { planRefs, type RefPlan } from "./ref-plan.js";

export interface ResultMessage {
  kind: "result";
  result: LoadResult;
}

/** The stage that installs a verified pack and updates the refs, all or none. A dry run only reports the changes. */
export class InstallPack extends Stage<ProvenMessage, ResultMessage> {
  readonly #job: LoadJob;

  constructor(job: LoadJob) {
    super(job);
    this.#job = job;
  }

  /** @internal */
  protected async *process(input: AsyncIterable<ProvenMessage>): AsyncGenerator<ResultMessage> {
    for await (const proven of input)
      yield { kind: "result", result: await this.#job.run(this.#load(proven)) };
  }

  *#load(proven: ProvenMessage): Work<LoadResult> {
    const job = this.#job;
    const { repository, newPath, options } = job;
    const { header, index, incomingPack } = proven;
    const { store } = incomingPack.prerequisiteObjects;
    const existing = newPath ? undefined : repository;
    for (const flaw of proven.flaws) job.findings.add("malformed-object", "the bundle", flaw);
    if (header.filter !== null)
      job.findings.add(
        "unusual-bundle",
        "the bundle",
        `the bundle is filtered (${header.filter}): it leaves objects out on purpose`,
      );
    if (header.filter !== null && existing && !existing.partialFilters()) {
      job.findings.add(
        "needs-attention",
        existing.commonDir,
        "Git takes those gaps for damage unless the remote that has the objects is marked with `promisor = true` in the config",
      );
    }
    const hasAll = existing
      ? yield* compareKnownObjects(job, store, incomingPack.spool.path, index)
      : index.count === 0;

    job.startPhase("Updating refs");
    store.packList.add(incomingPack.spool.path, index);
    const snapshot = existing?.refs.read();
    const plan = yield* planRefs(header, options, {
      store,
      values: snapshot?.values ?? new Map(),
      checkedOut: existing ? checkedOutBranches(existing) : new Set(),
      headMayMove: !snapshot?.broken.some(({ name }) => name === "HEAD"),
      findings: job.findings,
    });
    // If refs change, install the pack even if the repository has every object already. The repository's own copies may
    // be unreachable, and Git could prune them before the refs are updated.
    const needsPack = index.count > 0 && (!hasAll || plan.updates.length > 0);
    const result: LoadResult = {
      repository: newPath ?? (existing as Repository).commonDir,
      created: newPath !== undefined,
      dryRun: options.dryRun === true,
      hash: header.hash,
      filter: header.filter,
      objects: proven.objects,
      bytes: proven.bytes,
      pack: needsPack ? packName(index) : null,
      changes: plan.changes,
      head: plan.head === undefined ? null : (targetOf(plan.head) ?? plan.head),
      ...job.findings.reported,
    };
    if (repository && !options.dryRun) yield* this.#install(repository, proven, plan, needsPack);
    job.result = result;
    return result;
  }

  *#install(
    repository: Repository,
    { header, index, incomingPack }: ProvenMessage,
    plan: RefPlan,
    needsPack: boolean,
  ): Work<void> {
    const { staged } = this.#job;
    const { store } = incomingPack.prerequisiteObjects;
    const { updates } = plan;
    const pack = needsPack ? new PackInstallation(repository, incomingPack.spool, index) : undefined;
    try {
      if (pack) store.packList.closeFilesOf(`${pack.stem}.pack`);
      const transaction = {
        ...logPolicy(repository, "gitbale load"),
        updates,
        logOnly: plan.head === undefined ? movesOfHead(plan) : [],
        peel: memoized(store),
        unshared: staged !== undefined,
        findings: this.#job.findings,
      };
      const refs = updates.length > 0 ? yield* repository.refs.prepare(transaction) : undefined;
      // Do not yield from here on, so that an abort takes effect either before the pack and refs change or after.
      try {
        pack?.publish({ isPromisor: header.filter !== null });
        // Git does not recognise a repository without a `refs` folder. The folder may be missing if it was empty and
        // the repository was copied by a tool that drops empty folders.
        if (refs) makeFoldersDurably(repository.fs, join(repository.commonDir, "refs"));
        refs?.commit();
      } finally {
        refs?.release();
      }
    } finally {
      pack?.finish();
    }
    incomingPack.spool.discard();
    store.close();
    if (staged && plan.head === undefined) writeHead(repository.fs, staged.path);
    staged?.publish("HEAD");
  }
}

/** Returns the entry for HEAD's reflog. As in Git, a move of HEAD's branch is logged for HEAD too. */
function movesOfHead({ updates, branch }: RefPlan): RefUpdate[] {
  return updates
    .filter(({ name }) => name === branch && name !== "HEAD")
    .map((update) => ({ ...update, name: "HEAD" }));
}

function memoized(store: ObjectStore): (id: RefValue) => string | undefined {
  const peeled = new Map<string, string | undefined>();
  return (id) => {
    if (!peeled.has(id)) peeled.set(id, store.peel(id));
    return peeled.get(id);
  };
}

import { type Finding, makeFinding } from "../../../base/findings/findings.js";
import { statusOf, unlessItFails } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import { anotherRepository, type History, judge, type Verdict } from "../../../store/identity/judge.js";
import type { Manifest } from "../../../store/records/manifest.js";
import { countRefs, idsOfRefs } from "../../../store/records/state.js";
import { storeCommand } from "../../../store/repositories/remedies.js";
import type { StoredRepository } from "../../../store/repositories/stored-repository.js";
import { tipsOf } from "../chains/chain.js";
import type { Source, SourcePart } from "../source/source.js";
import type { LastSnapshot } from "./last-snapshot.js";

interface LostRefs {
  before: Manifest;
  what: string;
  /** Later snapshots that are encrypted and have no count, and so may have had more refs to the same commits. */
  alsoKept: string[];
}

function keepsLastSnapshot({ kind }: Finding): boolean {
  return kind === "history-replaced" || kind === "file-gone" || kind === "refs-gone";
}

/** Tells whether a source is the repository of the last snapshot, has moved, or has lost its refs. */
export class SourceChanges {
  readonly #job: Job;
  readonly #storedRepository: StoredRepository;
  readonly #last: LastSnapshot;

  constructor(job: Job, storedRepository: StoredRepository, last: LastSnapshot) {
    this.#job = job;
    this.#storedRepository = storedRepository;
    this.#last = last;
  }

  /** The commits by which the last snapshot's history is known. */
  get storedIds(): string[] {
    const chain = this.#last.mainChain;
    return chain?.coverage.root ? [...tipsOf(chain), chain.coverage.root] : [];
  }

  /**
   * Refuses to add another repository to this one's history, and warns where it cannot be sure. `isGivenUp` says that
   * the name's former place is known to be gone.
   */
  async checkIdentity({ parts: [main], origin, findings }: Source, isGivenUp: boolean): Promise<Verdict> {
    const manifest = this.#last.manifest;
    if (!manifest) return "same";
    const { name } = this.#storedRepository;
    const place = manifest.source === origin ? "same" : isGivenUp ? "given-up" : "other";
    // On a disk that ignores letter case, the folder may be that of another name.
    const verdict = manifest.name === name ? judge(place, await this.#historyOf(main, manifest)) : "other";
    if (verdict === "other")
      throw anotherRepository({ ...this.#storedRepository, name: manifest.name }, main.label);
    if (verdict === "replaced")
      findings.add(
        "history-replaced",
        name,
        place === "same"
          ? `'${name}' shares no commit with its last snapshot: its history was replaced`
          : `'${name}' is now another repository`,
      );
    if (verdict === "moved" && place === "other")
      findings.add(
        "repository-moved",
        name,
        `the last snapshot of '${name}' was taken from another path; if that is another repository, use --name. If a scanned folder has moved, --moved-from tells what has not come along`,
      );
    return verdict;
  }

  async #historyOf({ hash, objects, state }: SourcePart, manifest: Manifest): Promise<History> {
    const { storedIds } = this;
    const tips = idsOfRefs(state.refs);
    if (storedIds.length === 0) return "unknown";
    if (tips.length === 0) return "empty";
    return manifest.parts[0].hash === hash && (await objects.sharesHistory(tips, storedIds))
      ? "shared"
      : "unrelated";
  }

  /** The last snapshot's `source`, if that is another and is gone, and this repository has all of its history. */
  async movedFrom(part: SourcePart, source: string): Promise<string | undefined> {
    const manifest = this.#last.manifest;
    if (!manifest || manifest.source === source) return undefined;
    // A fork may well have all the history of its origin.
    const gitDir = (await this.#last.stateOf(manifest))?.parts[0].source?.gitDir;
    const mayBeFork = gitDir
      ? unlessItFails(() => statusOf(this.#job.fs, gitDir))
      : countRefs(part.state) < ((await this.#refsOf(manifest)) ?? Infinity);
    return !mayBeFork && (await this.#isReachedBy(part)) ? manifest.source : undefined;
  }

  async #isReachedBy({ objects, state, held, hash }: SourcePart): Promise<boolean> {
    const old = this.#last.manifest?.parts[0].hash === hash && (await this.#tipsOf(this.#last.manifest));
    if (!old || objects.present(old).length < old.length) return false;
    const tips = [...idsOfRefs(state.refs), ...held.keys()];
    return (await objects.unreached(old, tips)).length === 0;
  }

  /** Without the key only those of its chain are known, which may be more. */
  async #tipsOf(manifest: Manifest): Promise<string[] | undefined> {
    const state = (await this.#last.stateOf(manifest))?.parts[0];
    if (state) return [...idsOfRefs(state.refs), ...state.held];
    const [part] = manifest.parts;
    const chain = this.#last.mainChain;
    return chain?.bundles.length === part.bundles.length ? [...tipsOf(chain)] : undefined;
  }

  /** The snapshots among `ids` that stay for good, as the repository lost something after each. */
  async beforeLoss(
    { parts: [part], findings }: Source,
    ids: string[],
    mayBeAnother: boolean,
  ): Promise<Pick<Manifest, "beforeLoss" | "beforeLossKinds">> {
    const last = this.#last.manifest;
    if (!last) return {};
    const recent = await this.#sinceLastCount(last, ids);
    const counted = recent[0]?.refs === undefined ? undefined : recent[0];
    const kept = (counted?.beforeLoss ?? []).filter((id) => ids.includes(id));
    const lostRefs =
      mayBeAnother && !(await this.#isReachedBy(part))
        ? { before: last, what: "may lack commits of the repository that had that name before", alsoKept: [] }
        : await this.#lossOfMostRefs(part, recent);
    if (lostRefs) {
      const { before, what, alsoKept } = lostRefs;
      const finding = makeFinding("refs-gone", before.name, `'${before.name}' ${what}`);
      this.#job.findings.adopt([this.#withStay(finding, before)]);
      kept.push(...alsoKept, before.id);
    }
    const kinds = Object.entries(last.beforeLossKinds ?? {}).filter(([id]) => kept.includes(id));
    const loss = findings.all.find(keepsLastSnapshot);
    if (loss && !kept.includes(last.id)) {
      kept.push(last.id);
      kinds.push([last.id, loss.kind]);
    }
    return {
      beforeLoss: kept.length > 0 ? kept : undefined,
      beforeLossKinds: kinds.length > 0 ? Object.fromEntries(kinds) : undefined,
    };
  }

  /** A finding of the source as the user is told it: one that keeps the last snapshot says so. */
  asTold(finding: Finding): Finding {
    const last = this.#last.manifest;
    return last && keepsLastSnapshot(finding) ? this.#withStay(finding, last) : finding;
  }

  #withStay({ kind, subject, message, id, repository }: Finding, kept: Manifest): Finding {
    const remedy = storeCommand("forget", this.#storedRepository, "--snapshot", kept.id);
    const stay = `Snapshot ${kept.id} is from before that, and stays until you remove it`;
    return makeFinding(kind, subject, `${message}${message.includes("\n") ? "\n" : ". "}${stay}`, {
      id: id ?? undefined,
      repository: repository ?? undefined,
      remedy,
    });
  }

  /** The last snapshot that counts its refs, and all after it. An older release neither counts nor hands `beforeLoss` on. */
  async #sinceLastCount(last: Manifest, ids: string[]): Promise<Manifest[]> {
    if (last.refs !== undefined) return [last];
    const all = await this.#storedRepository.soundManifests(ids);
    return all.slice(
      Math.max(
        0,
        all.findLastIndex(({ refs }) => refs !== undefined),
      ),
    );
  }

  /** Finds the newest of the `recent` snapshots since which all refs have gone, or most of a bare repository's. */
  async #lossOfMostRefs({ state }: SourcePart, recent: Manifest[]): Promise<LostRefs | undefined> {
    const refs = countRefs(state);
    const wasEverCounted = recent[0]?.refs !== undefined;
    const lastBundleAt = (i: number): string | undefined => recent[i]?.parts[0].bundles.at(-1)?.sha256;
    for (let i = recent.length - 1; i >= 0; i--) {
      // Where refs cannot be counted, a new bundle shows that there were some.
      const hasNewBundle = lastBundleAt(i) !== undefined && lastBundleAt(i) !== lastBundleAt(i - 1);
      const had = (await this.#refsOf(recent[i])) ?? Number(hasNewBundle);
      if (had === 0) continue;
      // Someone who works in a repository may well delete most of its branches.
      if (refs === 0 || (state.workTree === null && refs < had / 2))
        return {
          before: recent[i],
          what: `has lost ${refs === 0 ? "all of its refs" : `${had - refs} of its ${had} refs`}`,
          alsoKept: recent.slice(i + 1).flatMap(({ id, encryption }) => (encryption ? id : [])),
        };
      if (!wasEverCounted) break;
    }
    return undefined;
  }

  /** Not known if an older release has encrypted it. */
  async #refsOf(manifest: Manifest): Promise<number | undefined> {
    const state = manifest.refs === undefined ? await this.#last.stateOf(manifest) : undefined;
    return state ? countRefs(state.parts[0]) : manifest.refs;
  }
}

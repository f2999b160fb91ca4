import { type Finding, makeFinding } from "../../base/findings/findings.js";
import { statusOf, unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { anotherRepository, type History, judge, type Verdict } from "../../store/identity/judge.js";
import type { Manifest } from "../../store/records/manifest.js";
import { countRefs, idsOfRefs } from "../../store/records/state.js";
import { storeCommand } from "../../store/repositories/remedies.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { tipsOf } from "./bundles/chain.js";
import type { LastSnapshot } from "./last-snapshot.js";
import type { Source, SourcePart } from "./shared/source.js";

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
        `the last snapshot of '${name}' was taken from another path; if that is another repository, use --name`,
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

  /** The snapshots among `ids` that stay for good, as the repository lost something after each. It warns of each new one. */
  async beforeLoss(
    { parts: [part], findings }: Source,
    ids: string[],
    wasRetired: boolean,
  ): Promise<Pick<Manifest, "beforeLoss" | "beforeLossKinds">> {
    const last = this.#last.manifest;
    if (!last) return {};
    const kept = await this.#beforeLossOfRefs(part, last, ids, wasRetired);
    const kinds = Object.entries(last.beforeLossKinds ?? {}).filter(([id]) => kept.includes(id));
    const losses = findings.all.filter(({ kind }) => kind === "history-replaced" || kind === "file-gone");
    for (const loss of losses) Object.assign(loss, this.#withStay(loss, last));
    if (losses.length > 0 && !kept.includes(last.id)) {
      kept.push(last.id);
      kinds.push([last.id, losses[0].kind]);
    }
    return {
      beforeLoss: kept.length > 0 ? kept : undefined,
      beforeLossKinds: kinds.length > 0 ? Object.fromEntries(kinds) : undefined,
    };
  }

  #withStay({ kind, subject, message, id }: Finding, kept: Manifest): Finding {
    const remedy = storeCommand("forget", this.#storedRepository, "--snapshot", kept.id);
    const stay = `Snapshot ${kept.id} is from before that, and stays until you remove it`;
    return makeFinding(kind, subject, `${message}${kind === "file-gone" ? "\n" : ". "}${stay}`, {
      id: id ?? undefined,
      remedy,
    });
  }

  async #beforeLossOfRefs(
    part: SourcePart,
    last: Manifest,
    ids: string[],
    wasRetired: boolean,
  ): Promise<string[]> {
    const refs = countRefs(part.state);
    // An older release neither counts refs nor hands the list on.
    const all = last.refs === undefined ? await this.#storedRepository.soundManifests(ids) : [last];
    const counted = all.findLast((each) => each.refs !== undefined);
    const earlier = (counted?.beforeLoss ?? []).filter((id) => ids.includes(id));
    const stays = (manifest: Manifest, what: string): string[] => {
      const { name } = manifest;
      this.#job.findings.adopt([
        this.#withStay(makeFinding("refs-gone", name, `'${name}' ${what}`), manifest),
      ]);
      return [...earlier, manifest.id];
    };
    if (wasRetired && !(await this.#isReachedBy(part)))
      return stays(last, "may lack commits of the retired repository of that name");
    for (let i = all.length - 1; i >= (counted ? all.indexOf(counted) : 0); i--) {
      // Where refs cannot be counted, a new bundle shows that there were some.
      const [bundle, before] = [all[i], all[i - 1]].map((each) => each?.parts[0].bundles.at(-1)?.sha256);
      const had = (await this.#refsOf(all[i])) ?? Number(bundle !== undefined && bundle !== before);
      // Someone who works in a repository may well delete most of its branches.
      if (had > 0 && (refs === 0 || (part.state.workTree === null && refs < had / 2))) {
        // Those that came after it may have had more refs to the same commits.
        const uncounted = all.slice(i + 1).filter(({ encryption }) => encryption);
        earlier.push(...uncounted.map(({ id }) => id));
        return stays(
          all[i],
          `has lost ${refs === 0 ? "all of its refs" : `${had - refs} of its ${had} refs`}`,
        );
      }
      if (had > 0 && !counted) break;
    }
    return earlier;
  }

  /** Not known if an older release has encrypted it. */
  async #refsOf(manifest: Manifest): Promise<number | undefined> {
    const state = manifest.refs === undefined ? await this.#last.stateOf(manifest) : undefined;
    return state ? countRefs(state.parts[0]) : manifest.refs;
  }
}

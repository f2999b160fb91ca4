import { GitbaleError } from "../../base/core/errors.js";
import { statusOf, unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Manifest } from "../../store/records/manifest.js";
import { countRefs, idsOfRefs } from "../../store/records/state.js";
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

  /** Refuses to add another repository to this one's history, and warns where it cannot be sure. */
  checkIdentity({ parts: [{ label, hash, objects }], origin: source, replaces }: Source): void {
    const manifest = this.#last.manifest;
    if (!manifest) return;
    const { name } = this.#storedRepository;
    const [part] = manifest.parts;
    const chain = this.#last.mainChain;
    const marks = chain?.coverage.root ? [...tipsOf(chain), chain.coverage.root] : [];
    const isUnrelated = marks.length > 0 && (part.hash !== hash || !objects.hasAny(marks));
    const hasMoved = manifest.source !== source;
    if (replaces && hasMoved && manifest.name === name) {
      this.#job.findings.add(
        "history-replaced",
        name,
        `'${name}' is now another repository on its forge. The last snapshot of the one before is ${manifest.id}`,
      );
      return;
    }
    if (manifest.name !== name || (isUnrelated && hasMoved)) {
      throw new GitbaleError(
        "REFUSED",
        `the store has another repository called '${manifest.name}', from another path. Give ${label} a name of its own with --name`,
      );
    }
    if (isUnrelated)
      this.#job.findings.add(
        "history-replaced",
        name,
        `'${name}' shares no commit with its last snapshot, ${manifest.id}: its history was replaced`,
      );
    if (hasMoved)
      this.#job.findings.add(
        "repository-moved",
        name,
        `the last snapshot of '${name}' was taken from another path; if that is another repository, use --name`,
      );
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

  /** The snapshots among `ids` that came just before a loss of refs. It warns of each new one. */
  async beforeLoss(part: SourcePart, ids: string[], wasRetired: boolean): Promise<string[]> {
    const last = this.#last.manifest;
    if (!last) return [];
    const refs = countRefs(part.state);
    // An older release neither counts refs nor hands the list on.
    const all = last.refs === undefined ? await this.#storedRepository.soundManifests(ids) : [last];
    const counted = all.findLast((each) => each.refs !== undefined);
    const earlier = (counted?.beforeLoss ?? []).filter((id) => ids.includes(id));
    const stays = (manifest: Manifest, what: string): string[] => {
      this.#job.findings.add(
        "refs-gone",
        manifest.name,
        `'${manifest.name}' ${what}. Snapshot ${manifest.id} has them, and stays until \`gitbale forget --snapshot ${manifest.id}\``,
      );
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

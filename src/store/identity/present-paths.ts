/**
 * A repository keeps its name in the store when its path on the forge changes. This module lets `restore` and other
 * readers accept the new path, and tell the user about the change.
 */
import { posix } from "node:path";
import { hasCode } from "../../base/core/errors.js";
import { type Finding, type Findings, makeFinding } from "../../base/findings/findings.js";
import type { FindingKind } from "../../base/findings/kinds.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Store } from "../backends/store.js";
import { REPOSITORIES } from "../records/marker.js";
import { type ForgeEntry, readForgeRecords } from "../repositories/forge-records.js";
import { nameOfFolder } from "../repositories/names.js";
import { retiredAmong } from "../repositories/retired.js";
import { readSourceRecord } from "../repositories/source-records.js";
import { StoredRepository } from "../repositories/stored-repository.js";

/** The paths that a store's repositories had on their forges at the last backup. */
export class PresentPaths {
  readonly #store: Store;
  readonly #entries: Map<string, ForgeEntry>;

  private constructor(store: Store, entries: ForgeEntry[]) {
    this.#store = store;
    this.#entries = new Map(entries.map((entry) => [entry.name, entry]));
  }

  static async read(store: Store): Promise<PresentPaths> {
    return new PresentPaths(
      store,
      (await readForgeRecords(store)).flatMap(({ repositories }) => repositories),
    );
  }

  /**
   * The path on the forge of the repository called `name`, or `undefined` if the path is unknown or equals the name.
   */
  pathOf(name: string): string | undefined {
    const path = this.#entries.get(name)?.path;
    return path === name ? undefined : path;
  }

  /**
   * Returns a warning if the repository called `name` was renamed or transferred on its forge, and otherwise an empty
   * list.
   */
  renaming(name: string): Finding[] {
    const path = this.pathOf(name);
    if (path === undefined || name.startsWith(`${path}@`)) return [];
    const how = posix.dirname(path) === posix.dirname(name) ? "renamed" : "transferred";
    return [
      makeFinding("repository-renamed", name, `'${name}' was ${how}, and is '${path}' on its forge`, {
        repository: name,
      }),
    ];
  }

  /**
   * Finds the repository that `--name` means: the one with that name in the store, or else the one with that path on
   * its forge. Warns if `typed`, the flag's value, could mean another repository too.
   */
  async find(typed: string, orLost: boolean, findings: Findings): Promise<StoredRepository[]> {
    const others = await this.#othersAt(typed);
    const named = await StoredRepository.find(this.#store, typed, orLost).catch((error) => {
      if (!hasCode(error, "NOT_FOUND") || others.length === 0) throw error;
    });
    const chosen = named ? typed : await this.#savedLast(others);
    for (const other of others.filter((name) => name !== chosen))
      findings.add(
        "name-taken",
        typed,
        `this is the store's '${chosen}'. Another repository has the path '${typed}' too, or has it now; for that one, give --name ${quoted([other])}`,
        { id: other, repository: chosen },
      );
    return named ?? StoredRepository.find(this.#store, chosen, orLost);
  }

  /**
   * Returns whichever of `names` has the newest snapshot. Two names have the same forge path if the forge has moved and
   * `--moved-from` was not given. The name with the newest snapshot is then the one that is still backed up.
   */
  async #savedLast(names: string[]): Promise<string> {
    const manifests = await Promise.all(
      names.map((name) => new StoredRepository(this.#store, name).lastManifest()),
    );
    const times = manifests.map((manifest) => (manifest ? Date.parse(manifest.time) : 0));
    return names[times.indexOf(Math.max(...times))];
  }

  /**
   * The names in the store of the repositories that are at `path` today, but are stored under a name other than `path`.
   */
  async #othersAt(path: string): Promise<string[]> {
    const entries = [...this.#entries.values()].filter(
      (entry) => entry.path === path && entry.name !== path && !entry.hasLostPath,
    );
    // Repositories found by `--scan` have no forge entry to give their path. If the name PATH was taken, such a
    // repository is stored as `PATH@checkout` or `PATH@DIGEST`.
    const marked = (await this.#store.list(REPOSITORIES)).folders
      .map(nameOfFolder)
      .filter(
        (name) =>
          name.startsWith(path) &&
          /^@(checkout|[0-9a-f]{6})$/.test(name.slice(path.length)) &&
          !this.#entries.has(name),
      );
    const names: string[] = [];
    for (const name of [...entries.map((entry) => entry.name), ...marked])
      if (await this.#hasSnapshots(name)) names.push(name);
    const retired = await retiredAmong(this.#store, names);
    const live = names.filter((name) => !retired.has(name));
    // Retired repositories are returned only as a last resort: if no live repository is at `path`, and none has `path`
    // as its name.
    return live.length > 0 || (await this.#hasSnapshots(path)) ? live : names;
  }

  async #hasSnapshots(name: string): Promise<boolean> {
    return (await new StoredRepository(this.#store, name).snapshotIds()).length > 0;
  }
}

/** Warnings for a repository that is no longer backed up under its name. */
export async function findingsIfEnded(repository: StoredRepository): Promise<Finding[]> {
  const { store, name } = repository;
  const { renamedTo } = (await readSourceRecord(repository)) ?? {};
  const findings: Finding[] = [];
  const warn = (kind: FindingKind, what: string): unknown =>
    findings.push(makeFinding(kind, name, `'${name}' ${what}`, { repository: name }));
  if ((await retiredAmong(store, [name])).size > 0)
    warn("repository-retired", "is retired, and is no longer backed up under that name");
  if (renamedTo !== undefined)
    warn("repository-renamed", `was renamed: the later snapshots of its history are those of '${renamedTo}'`);
  return findings;
}

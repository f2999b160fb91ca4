/**
 * Reads the address after `bale::`, which is `STORE[#NAME[@WHEN]]`. STORE may itself contain `#`, and NAME may contain
 * `@`.
 */

import { isAbsolute } from "node:path";
import { GitbaleError, hasCode, listed } from "../../base/core/errors.js";
import { parseTime } from "../../base/core/times.js";
import { statusOf } from "../../base/fs/file-system.js";
import { currentFolder } from "../../base/fs/invocation.js";
import type { Job } from "../../base/jobs/job.js";
import { expandPath } from "../../repository/config/config-sources.js";
import {
  chooseSnapshot,
  findSnapshot,
  type OpenStore,
  openUnnamed,
  type SnapshotChoice,
} from "../../store/choose.js";
import { StoreLocation } from "../../store/location.js";
import type { Manifest } from "../../store/records/manifest.js";
import { MARKER } from "../../store/records/marker.js";
import type { State } from "../../store/records/state.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";
import { IDENTITY } from "../shared/command.js";

const SNAPSHOT_WORD = /^(latest|[0-9a-f]+|\d{6,}-[0-9a-f]*)$/;
/** Matches a time such as `3d`, which could also be the start of the random half of a snapshot's id. */
const DAYS = /^\d+d$/;

/** The snapshot that an address names. */
export interface Snapshot {
  location: StoreLocation;
  storedRepository: StoredRepository;
  manifest: Manifest;
  state: State;
}

export async function openAddress(job: Job, address: string): Promise<Snapshot> {
  const [store, fragment] = splitStore(job, expandPath(job.fs, address) ?? address);
  const identities = IDENTITY.identity.fallback();
  const at = fragment.lastIndexOf("@");
  const [name, when] = at < 0 ? [fragment] : [fragment.slice(0, at), fragment.slice(at + 1)];
  const location = new StoreLocation(job.fs, store);
  const open = await openUnnamed(job, { store: location, identities }).catch((error) => {
    if (hasCode(error, "NOT_FOUND") && !isAbsolute(store) && !location.remote)
      error.message += `. Git has started the helper in ${currentFolder()}; a full path works from anywhere`;
    throw error;
  });
  if (open.markerProblem) job.findings.add("damaged-store-file", MARKER, open.markerProblem);
  const isWholeName = at > 0 && (await new StoredRepository(open.store, fragment).snapshotIds()).length > 0;
  if (isWholeName)
    job.findings.add(
      "ambiguous-name",
      fragment,
      `'${fragment}' is read as a name; a snapshot of '${name}' needs its whole id`,
    );
  const named = await open.named(isWholeName ? fragment : name || undefined);
  const [storedRepository, manifest] = await chooseIn(named, isWholeName ? {} : await choiceOf(named, when));
  return { location, storedRepository, manifest, state: await storedRepository.readState(manifest) };
}

/** Like `chooseSnapshot`, but its errors advise `#NAME` instead of `--name`, which an address cannot have. */
function chooseIn(open: OpenStore, choice: SnapshotChoice): Promise<[StoredRepository, Manifest]> {
  const names = open.storedRepositories.map(({ name }) => name);
  if (names.length < 2) return chooseSnapshot(open, choice);
  const advice = `the store has several repositories; pick one with #NAME after the store:${listed(names)}`;
  if (choice.snapshot === undefined) throw new GitbaleError("USAGE", advice);
  return chooseSnapshot(open, choice).catch((error) => {
    if (!hasCode(error, "NOT_FOUND")) throw error;
    throw new GitbaleError(
      "NOT_FOUND",
      `'${choice.snapshot}' does not name exactly one snapshot, and ${advice}`,
    );
  });
}

/**
 * Splits an address into the store and the text after `#`. The store's path may itself contain `#`, so the longest part
 * that exists on disk is taken as the store. If none exists, the address is split at the first `#`.
 */
function splitStore({ fs }: Job, address: string): [store: string, fragment: string] {
  const ends = Array.from(`${address}#`.matchAll(/#/g), ({ index }) => index);
  const end = ends.findLast((each) => each > 0 && statusOf(fs, address.slice(0, each))) ?? ends[0];
  return [address.slice(0, end), address.slice(end + 1)];
}

async function choiceOf(open: OpenStore, when: string | undefined): Promise<SnapshotChoice> {
  if (when === undefined) return {};
  if (SNAPSHOT_WORD.test(when) && !DAYS.test(when)) return { snapshot: when };
  try {
    parseTime(when);
  } catch (error) {
    (error as Error).message += ", or a snapshot's id or number";
    throw error;
  }
  const [, id] = DAYS.test(when) ? await findSnapshot(open, when).catch(() => []) : [];
  if (!id) return { at: when };
  throw new GitbaleError(
    "USAGE",
    `'${when}' could be a time or the snapshot ${id}; give the whole id, or a date`,
  );
}

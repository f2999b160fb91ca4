import { sep } from "node:path";
import { type ErrorCode, GitbaleError, toGitbaleError } from "../../base/core/errors.js";
import type { Reported } from "../../base/findings/findings.js";
import { realPathToBe } from "../../base/fs/paths.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import {
  checkOptions,
  flag,
  type OptionsOf,
  ofType,
  required,
  text,
  textList,
} from "../../base/jobs/options.js";
import { mapRequests, type Store } from "../backends/store.js";
import { findSnapshot, noSnapshotsError, type OpenStore, openStore } from "../choose.js";
import { checkRecipients } from "../keys/key-files.js";
import { StoreLocation, type StoreSource } from "../location.js";
import { openOrCreate } from "../open.js";
import { Recipients } from "../records/age.js";
import { ensureMarker, formatOf, MARKER, REPOSITORIES } from "../records/marker.js";
import { ReplacedKeys } from "../reencrypt/replaced-keys.js";
import { ANY_STORE_BUT_AN_ARCHIVE } from "../registry.js";
import { copyForgeRecords } from "../repositories/forge-records.js";
import { metadataNameOf } from "../repositories/metadata-names.js";
import { StoredRepository } from "../repositories/stored-repository.js";
import { rememberStore, warnIfVanished } from "../used-stores.js";
import { carryKeyFiles, refuseOtherRecipients, refuseReplacedKeys } from "./copy-keys.js";
import { type CopyTally, copyRepository, needsCopy } from "./repository-copy.js";

const OPTIONS = {
  /** A folder, a store on a server, a `.tar` file, or a stream of such a file. */
  from: required(ofType<StoreSource>()),
  /** A folder, or a store on a server. */
  to: required(text),
  /** The repository to copy, along with its saved issues and releases. Default: every repository. */
  name: text,
  /** The snapshot to copy. Default: every snapshot. */
  snapshot: text,
  /** Also checks the files that `to` has already, and replaces those that are missing or damaged. */
  repair: flag,
  /** age public keys. The snapshots are written to `to` under these keys, whatever keys they have in `from`. */
  recipients: textList,
  /** Files of age's secret keys, which open the snapshots of `from` for `recipients`. */
  identities: ofType<readonly string[]>(),
};

export interface CopyOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface CopyResult extends Reported {
  copied: { id: string; name: string; time: string }[];
  /** How many of the snapshots `to` had already. */
  present: number;
  /** The files that were missing or damaged and are now sound, by their paths below the store. */
  repaired: string[];
  addedBytes: number;
  failures: { name: string; code: ErrorCode; message: string }[];
}

/**
 * Copies into the store `to` the snapshots that it lacks. A repository that fails is listed in `failures`, and the
 * others are still copied.
 */
export async function copy(options: CopyOptions): Promise<CopyResult> {
  checkOptions(options, OPTIONS);
  const job = new Job(options);
  return job.finish(async () => {
    const { name, repair = false } = options;
    const target = new StoreLocation(job.fs, options.to);
    if (!options.to || target.isArchive)
      throw new GitbaleError(
        "USAGE",
        `copy into ${ANY_STORE_BUT_AN_ARCHIVE}; only a backup makes an archive`,
      );
    const recipients = await newRecipients(job, options);
    const identities = recipients && options.identities;
    const open = await openStore(job, { store: options.from, name, identities }, true);
    if (open.markerProblem) job.findings.add("damaged-store-file", MARKER, open.markerProblem);
    if (open.storedRepositories.length === 0) throw noSnapshotsError(open.store);
    const [chosen, snapshot] =
      options.snapshot === undefined ? [] : await findSnapshot(open, options.snapshot);
    const to = await openOrCreate(job, target);
    if (`${placeOf(job, to)}/`.startsWith(`${placeOf(job, open.store)}/`))
      throw new GitbaleError("USAGE", "TO is the same store as FROM, or lies inside it");
    if (repair && (await to.list(REPOSITORIES)).folders.length === 0)
      job.findings.add(
        "option-ignored",
        "--repair",
        `${to.describe()} had no snapshots, so there was nothing to repair. Is that the store that you meant?`,
      );
    await warnIfVanished(job, to);
    const sources = chosen ? [chosen] : await repositoriesToCopy(open, to, options);
    const pairs = sources.map((from) => ({ from, to: new StoredRepository(to, from.name) }));
    const choice = { recipients, snapshot, repair };
    await refuseOtherRecipients(to, pairs, choice);
    const [replaced, replacedInSource] = [await ReplacedKeys.read(to), await ReplacedKeys.read(open.store)];
    await (recipients
      ? checkRecipients(to, recipients, job.findings)
      : refuseReplacedKeys(to, pairs, { replaced, replacedInSource }, choice));
    // A new destination store gets the format of the source store, so that every release that can read the source can
    // read the copy.
    const isFromArchive = open.location.isArchive;
    const newFormat = isFromArchive ? undefined : await formatOf(open.store);
    const format = await ensureMarker(to, job.findings, newFormat);
    const tally: CopyTally = { copied: [], present: 0, repaired: [], addedBytes: 0, sound: new Set() };
    const holdsKey = await carryKeyFiles(open.store, to, choice, {
      findings: job.findings,
      repaired: tally.repaired,
    });
    await replaced.addAllOf(replacedInSource);
    const newKeys = recipients && { recipients, replaced, sharedBundles: new Map() };
    const settings = { job, format, repair, snapshot, isFromArchive, tally, holdsKey, newKeys };
    const copies = pairs.map((pair) => ({ ...settings, ...pair }));
    const areDue = await mapRequests(to, copies, needsCopy);
    const failures: CopyResult["failures"] = [];
    job.startPhase("Repositories", copies.length);
    // The repositories are copied one after another, so that a shared file is sent only once.
    for (const [i, each] of copies.entries()) {
      try {
        if (areDue[i]) await copyRepository(each);
      } catch (error) {
        job.signal.throwIfAborted();
        const { code, message } = toGitbaleError(error);
        failures.push({ name: sources[i].name, code, message });
      }
      job.done++;
    }
    const failed = new Set(failures.map((failure) => failure.name));
    const succeeded = new Set(sources.map((each) => each.name).filter((each) => !failed.has(each)));
    await copyForgeRecords(open.store, to, succeeded, async (each) => {
      const newest = async (store: Store) => (await new StoredRepository(store, each).snapshotIds()).at(-1);
      const [theirs, ours] = await Promise.all([newest(open.store), newest(to)]);
      return ours === theirs;
    });
    to.keepFolders?.();
    await rememberStore(job, to, tally.copied.at(-1));
    const { sound, ...result } = tally;
    return { ...result, failures, ...job.findings.reported };
  });
}

async function newRecipients(
  job: Job,
  { recipients: keys, identities }: CopyOptions,
): Promise<Recipients | undefined> {
  const recipients = await Recipients.of(keys);
  for (const doubt of recipients?.doubts() ?? []) job.findings.add("doubtful-key", "--recipient", doubt);
  if (!recipients) {
    const why = "without --recipient, as files are then copied as they are";
    if (identities?.length) job.ignoreOption("--identity", why);
    job.ignorePassphrase(why);
  }
  return recipients;
}

async function repositoriesToCopy(
  open: OpenStore,
  to: Store,
  { name, repair }: CopyOptions,
): Promise<StoredRepository[]> {
  const sources = [...open.storedRepositories];
  if (name !== undefined) {
    const metadata = await metadataNameOf(open.store, sources[0].name);
    for (const each of metadata.isSaved ? await StoredRepository.find(open.store, metadata.name) : [])
      sources.push(Object.assign(each, { identities: open.identities }));
  } else if (repair) {
    // A repair also checks the repositories that only the destination store has. They may use a shared file that is
    // damaged in the destination but sound in the source store.
    const folders = new Set(sources.map(({ folder }) => folder));
    for (const each of await StoredRepository.find(to, undefined, true))
      if (!folders.has(each.folder)) sources.push(new StoredRepository(open.store, each.name));
  }
  return sources;
}

function placeOf({ fs }: Job, store: Store): string {
  const path = store.localPath?.("");
  return path ? realPathToBe(fs, path).replaceAll(sep, "/") : (store.place ?? store.describe());
}

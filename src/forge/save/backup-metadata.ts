import type { BackupResult } from "../../backup/save/backup.js";
import { type ChainPlan, NEW_CHAIN } from "../../backup/save/chains/chain.js";
import { intoStore, type NewSnapshot } from "../../backup/save/destination.js";
import type { BackupTask } from "../../backup/save/options.js";
import { bareState } from "../../backup/save/source/bare-state.js";
import { keyOf, type PartContents, type Source } from "../../backup/save/source/source.js";
import { takeSnapshot } from "../../backup/save/take-snapshot.js";
import { Findings } from "../../base/findings/findings.js";
import { Job } from "../../base/jobs/job.js";
import type { Team } from "../../format/forge/metadata.js";
import { type ForgeSettings, nameOfPath, withoutScheme } from "../../format/forge/settings.js";
import { KINDS } from "../../network/forges/address.js";
import { ForgeClient } from "../../network/forges/client.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { type ForgeAccess, tokenFor } from "../../network/forges/token.js";
import { timeoutMs } from "../../network/settings/timeouts.js";
import { anotherRepository } from "../../store/identity/judge.js";
import { StoreLocation } from "../../store/location.js";
import { openOrCreate } from "../../store/open.js";
import { Recipients } from "../../store/records/age.js";
import { contentOf, type MetadataMark, sha256 } from "../../store/records/manifest.js";
import { BRANCH, FILES, issueOfStem, RELEASES, SETTINGS, stemOfPath } from "../history/layout.js";
import { readingOf } from "../kinds.js";
import { FileTree } from "./file-tree.js";
import { type KnownTree, LastTree } from "./last-tree.js";
import { warnIfLeftBehind, warnIfMostAreGone } from "./lost-records.js";
import { makeNextCommit } from "./next-commit.js";
import { QuotedPulls } from "./omitted-pulls.js";
import { type Problem, Problems } from "./problems.js";
import { IssueReading } from "./read-issues.js";
import { readSections } from "./read-sections.js";
import { RecordWriter } from "./record-writer.js";

/** What a run over a forge knows of a repository. The value may be sent through a job queue, so it holds no secret. */
export interface MetadataSource {
  /** The repository's own name in the store. */
  of: string;
  access: ForgeAccess;
  repository: ForgeRepository;
  settings: ForgeSettings;
  /** The teams that have access to the repository, or why they are unknown. */
  teams: Team[] | Problem;
}

export interface MetadataTask extends Omit<BackupTask, "store" | "repository">, MetadataSource {
  store: string;
  name: string;
}

/** Takes a snapshot of a repository's issues, pull requests, releases and access rules. */
export function backupMetadata(task: MetadataTask): Promise<BackupResult> {
  const start = performance.now();
  const job = new Job(task);
  return job.finish(async () => {
    const { name, settings, access, repository: _, ...options } = task;
    const label = settings.forge + settings.path;
    job.findings.setRepository(name);
    // The call throws unless the run that queued this task had the same token, and meant it for this forge.
    tokenFor(job, access, new URL(settings.forge).origin);
    const recipients = await Recipients.of(task.recipients);
    const store = await openOrCreate(job, new StoreLocation(job.fs, task.store));
    // A repository that was made anew has other ids for its labels and comments, even if it has its old id.
    const origin = sha256(`metadata ${withoutScheme(settings.forge)}${settings.id} ${settings.created}`);
    const taken = await intoStore(
      job,
      store,
      { name, origin, recipients, task: task.task },
      async (begin) => {
        const snapshot = await begin();
        if (snapshot.last && snapshot.last.manifest.metadata?.of !== task.of)
          throw anotherRepository({ store, name }, label);
        const source = sourceOf(job, task, snapshot, origin, label);
        return takeSnapshot<never>(
          job,
          async () => source,
          async () => snapshot,
          options,
        );
      },
    );
    return {
      ...taken,
      repository: label,
      seconds: (performance.now() - start) / 1000,
      ...job.findings.reportedWithSkipped,
    };
  });
}

function sourceOf(
  job: Job,
  task: MetadataTask,
  snapshot: NewSnapshot,
  origin: string,
  label: string,
): Source {
  const source: Source & { metadata: MetadataMark } = {
    origin,
    folderName: `${nameOfPath(task.name)}.git`,
    owner: undefined,
    forge: task.settings,
    metadata: { of: task.of, count: 0 },
    findings: new Findings(),
    parts: [
      {
        label,
        hash: "sha1",
        ...bareState([]),
        acquire: ({ chain }) => readForge(job, task, snapshot, source, chain),
      },
    ],
  };
  return source;
}

async function readForge(
  job: Job,
  task: MetadataTask,
  snapshot: NewSnapshot,
  source: Source & { metadata: MetadataMark },
  planned: ChainPlan,
): Promise<PartContents> {
  const { settings } = task;
  const { writer, last } = snapshot;
  const {
    findings,
    parts: [part],
  } = source;
  const lastTree = new LastTree(job, writer, last, task.identities);
  const isFull = task.full === true;
  // Even a full backup keeps the metadata's history, unless that history may quote pull requests that are now omitted.
  let plan = isFull ? { earlier: await lastTree.restorableChain(keyOf(part)), base: undefined } : planned;
  let known = plan.earlier && (await lastTree.read(plan.earlier));
  // GitLab's records quote no code.
  const quoted = new QuotedPulls(settings.kind === "gitlab" ? [] : task.omit);
  if (known && !quoted.continueFrom(last?.manifest.metadata as MetadataMark, known, findings))
    [plan, known] = [NEW_CHAIN, undefined];
  // A repository that was made anew or has moved keeps its history. But none of its records is carried over, as the
  // same id may now mean another thing.
  const carried = last?.manifest.source === source.origin ? known : undefined;
  const before = carried?.isNewest && !isFull ? last?.manifest.metadata : undefined;

  // A rate limit that asks for more than the usual timeout ends the reading, so that it never holds up the code's backup.
  const client = new ForgeClient(job, KINDS[settings.kind], settings.forge, timeoutMs(job));
  const reading = await readingOf(client);
  const reader = reading.reader(client, task.repository);
  const problems = new Problems(findings, reading.rights);
  const tree = new FileTree(job, carried?.files ?? []);
  const hasRestricted = !isFull && carried !== undefined && last?.manifest.metadata?.hasRestricted === true;
  const records = new RecordWriter(tree, reader, writer, problems, hasRestricted, quoted);
  const issues = new IssueReading(client, reader, records, problems);
  if (carried) await dropDamaged(records, carried, plan, snapshot, keyOf(part), isFull);
  tree.put(".gitattributes", `${FILES}/** filter=lfs diff=lfs merge=lfs -text\n`);
  records.put(SETTINGS, settings);
  const { hasReleases, hasOldAccess } = await readSections(reader, records, problems, task);
  const progress = await issues.run(before ?? {});
  // Forks have no tracker by default.
  if (!settings.hasIssues && !settings.isFork)
    findings.add(
      "left-out",
      settings.path,
      "its issue tracker is switched off, and the forge gives out no issues that it may still hold",
    );
  for (const sentence of reader.blindSpots)
    if (records.keepsUnlisted)
      findings.add(
        "unreadable-metadata",
        "what the token no longer sees",
        `${sentence}. What earlier backups saved is kept, and so is whatever has been deleted since, until a backup with --full`,
      );
    else findings.add("left-out", settings.path, sentence);

  const commit = await makeNextCommit(job, {
    tree,
    bundleOf: known?.bundleOf ?? new Map(),
    plan: known ? plan : NEW_CHAIN,
    isFull,
    subject: `Save the metadata of ${settings.path}`,
    state: part.state,
    openStored: (chain) => lastTree.repository(chain),
    canReadAgain: (path) => {
      const key = issueOfStem(stemOfPath(path));
      return key !== undefined && issues.canReadAgain(key);
    },
    readAgain: (paths) =>
      issues.readAgain([...new Set(paths.map(stemOfPath))].flatMap((stem) => issueOfStem(stem) ?? [])),
  });
  part.state.refs = [
    { name: "HEAD", target: BRANCH },
    { name: BRANCH, id: commit.id },
  ];
  const counts = {
    before: last?.manifest.metadata?.count ?? 0,
    now: issues.count + tree.pathsIn(RELEASES).length,
  };
  // Until the issues have been listed once, nothing is known of their number, and the last count stands.
  const isCounted = progress.since !== undefined;
  Object.assign(source.metadata, progress, {
    hasRestricted:
      hasRestricted ||
      (reader.blindSpots.length === 0 && (!problems.isStopped || counts.now > 0)) ||
      undefined,
    accessFrom: hasOldAccess ? (last?.manifest.metadata?.accessFrom ?? last?.manifest.time) : undefined,
    quotedPulls: quoted.encoded,
    count: isCounted ? counts.now : Math.max(counts.before, counts.now),
  });
  if (isCounted) warnIfMostAreGone(findings, counts);
  if (last && !known && isCounted) {
    const hasAll = hasReleases && progress.types?.length === 2;
    warnIfLeftBehind(findings, { ...counts, tree, former: lastTree.fromCache(), hasAll });
  }
  return {
    // With no ancestors, the store records no root commit. `forget`, in any release, would take another root for a
    // history that was replaced, and keep a snapshot of every history that a lost cache has ended.
    objects: Object.assign(commit.objects, { ancestors: async (): Promise<string[]> => [] }),
    chain: commit.chain,
    lfs: {
      read: async (id) =>
        records.stored.get(id) ?? "its stored copy is damaged, and the forge no longer has it",
    },
    remember: (bundles) => lastTree.remember(bundles, { files: tree.files(), bundleOf: commit.bundleOf }),
  };
}

/** Takes the files out of the tree whose blobs or LFS files the store has lost, so that they are fetched again. */
async function dropDamaged(
  records: RecordWriter,
  { files, bundleOf }: KnownTree,
  { earlier }: ChainPlan,
  { writer, last }: NewSnapshot,
  partKey: string,
  isFull: boolean,
): Promise<void> {
  const stored = new Map((await last?.lfsOf(partKey))?.map((file) => [contentOf(file), file]));
  await writer.stored?.lookUp([...stored.values()]);
  const trustedUntil = isFull ? -Infinity : last?.trustedUntil;
  for (const [path, { id, lfs }] of files) {
    const file = lfs && stored.get(lfs.sha256);
    const hasBlob = (bundleOf.get(id) ?? Infinity) < (earlier?.bundles.length ?? 0);
    if (hasBlob && (!lfs || (file && (await writer.has(file, trustedUntil))))) continue;
    records.tree.remove(path);
    if (issueOfStem(stemOfPath(path))) records.markUnread(stemOfPath(path));
  }
}

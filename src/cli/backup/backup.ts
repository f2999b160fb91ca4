import { isatty } from "node:tty";
import { type BackupResult, backup } from "../../backup/save/backup.js";
import type { BackupOptions } from "../../backup/save/options.js";
import { GitbaleError } from "../../base/core/errors.js";
import { counted, grouped, oneLine, sized, table } from "../../base/core/format.js";
import { type Finding, isLoss } from "../../base/findings/findings.js";
import type { FindingKind } from "../../base/findings/kinds.js";
import { quoted } from "../../base/findings/remedy.js";
import { linkStatusOf, nodeFs } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { ignoredOption } from "../../base/jobs/ignored-option.js";
import { sink } from "../../base/jobs/stage.js";
import type { BackupManyOptions } from "../../fleet/backup/backup-many.js";
import type { RepositoryRecord } from "../../fleet/reports/metrics.js";
import { StoreLocation } from "../../store/location.js";
import { ANY_STORE_BUT_AN_ARCHIVE } from "../../store/registry.js";
import type { Console } from "../shared/console.js";
import { throwFailures } from "../shared/failures.js";
import { queueOfEnvironment } from "../shared/queue.js";
import { namedRepositories } from "../shared/repository-operands.js";
import { isStandardOutput } from "../shared/same-file.js";
import { retiredOrExcluded, withMetrics } from "../shared/with-metrics.js";
import { withWarnings } from "../shared/with-warnings.js";
import type { FlagsOf } from "./backup-commands.js";
import { forgeLoginOf } from "./forge-flags.js";
import { recipientsOf } from "./recipients.js";

type Flags = FlagsOf<"backup">;

/**
 * The flags that only `backupMany` understands. With any of them, even a single repository goes through `backupMany`.
 */
const FOR_MANY = [
  "scan",
  "list",
  "exclude",
  "forge",
  "forge-kind",
  "token-file",
  "token-command",
  "no-forks",
  "no-archived",
  "metadata",
  "queue",
  "moved-from",
] as const;

/**
 * The losses that a dry run can find and `--accept-missing` can accept. Other losses show only when a repository is
 * read.
 */
const ACCEPTED_IN_A_PLAN = new Set<FindingKind>(["missing-repositories", "unreadable-wiki"]);

export async function run(given: Flags, [typed, ...named]: string[], console: Console): Promise<number> {
  // A name for standard output, such as /dev/stdout, is treated as `-`. The path of a regular file stays a path, even
  // if standard output is redirected to that file. That way the file is replaced only once the backup is complete.
  const store =
    isStandardOutput(typed) && (typed === "-" || !linkStatusOf(nodeFs, typed)?.isFile()) ? "-" : typed;
  const flags = { ...given, recipient: recipientsOf(given), queue: given.queue ?? queueOfEnvironment(store) };
  if (store === "-" && flags.metrics && flags.metrics !== "-" && isStandardOutput(flags.metrics))
    throw new GitbaleError(
      "USAGE",
      "the archive takes standard output, so --metrics must name another place",
    );
  const repositories = namedRepositories(flags.repository, named);
  if (flags["dry-run"]) return showPlan(flags, manyOptionsOf(flags, store, repositories, console), console);
  const isOne = repositories.length < 2 && FOR_MANY.every((flag) => flags[flag] === undefined);
  return withMetrics(
    flags.metrics,
    "backup",
    console.jobOptions.signal,
    (records) => (isOne ? runOne : runMany)(flags, store, repositories, console, records),
    (names) => retiredOrExcluded(console.jobOptions, store, names, flags),
  );
}

async function runOne(
  flags: Flags,
  store: string,
  [repository]: string[],
  console: Console,
  records: RepositoryRecord[],
): Promise<number> {
  const isPiped = store === "-";
  if (isPiped && console.json)
    throw new GitbaleError(
      "USAGE",
      "--json cannot be used with -, because the archive takes standard output",
    );
  if (isPiped && isatty(1))
    throw new GitbaleError("USAGE", "an archive is not for a terminal; redirect it, or name a .tar file");
  const target = isPiped ? sink((bytes: Buffer) => console.write(bytes)) : store;
  const result = await backup({
    ...console.jobOptions,
    store: target,
    repository,
    ...sharedOptionsOf(flags),
  });
  records.push(recordOf(result));
  if (isPiped) console.remark(inWords(result));
  const code = await console.report(result, () => (isPiped ? [] : [inWords(result)]));
  if (result.findings.some(isWorthAccepting) && !new StoreLocation(nodeFs, store).isArchive)
    await adviseAccepting(
      manyOptionsOf(flags, store, repository === undefined ? [] : [repository], console),
      console,
    );
  return code;
}

function sharedOptionsOf(flags: Flags): Partial<BackupOptions & BackupManyOptions> {
  return {
    name: flags.name,
    full: flags.full,
    omit: flags.omit,
    recipients: flags.recipient,
    identities: flags.identity,
    lfsStore: flags["lfs-store"],
    uncommitted: flags.uncommitted,
    acceptMissing: flags["accept-missing"],
  };
}

function manyOptionsOf(flags: Flags, store: string, named: string[], console: Console): BackupManyOptions {
  const { scan, list, forge, exclude, jobs, queue } = flags;
  return {
    ...console.jobOptions,
    ...sharedOptionsOf(flags),
    store,
    repositories: named.length > 0 || scan || list || forge ? named : [environmentVariable("GIT_DIR") || "."],
    scan,
    list,
    forge,
    exclude,
    ...forgeLoginOf(flags),
    noForks: flags["no-forks"],
    noArchived: flags["no-archived"],
    metadata: flags.metadata,
    movedFrom: flags["moved-from"],
    jobs,
    queue,
    onQueueNotice: (message) => console.warn(message),
  };
}

/** `--accept-missing` does not cover a store's damaged key file, and work on an omitted ref is not gone. */
function isWorthAccepting(finding: Finding): boolean {
  return isLoss(finding) && finding.kind !== "damaged-key-file" && finding.kind !== "work-on-omitted";
}

async function adviseAccepting(options: BackupManyOptions, console: Console): Promise<void> {
  const { backupCommand } = await import("../../fleet/backup/backup-command.js");
  const command = backupCommand(nodeFs, { ...options, movedFrom: undefined, acceptMissing: true });
  console.warn(
    `if that is gone for good, record it as known. This accepts whatever is missing when it runs, even a loss that is not shown here, so read the list that it prints: ${quoted(command)}`,
  );
}

async function showPlan(flags: Flags, options: BackupManyOptions, console: Console): Promise<number> {
  if (new StoreLocation(nodeFs, options.store).isArchive)
    throw new GitbaleError(
      "USAGE",
      `-n compares with ${ANY_STORE_BUT_AN_ARCHIVE}; an archive starts anew each time`,
    );
  const { backupMany } = await import("../../fleet/backup/backup-many.js");
  // Make the dry run without --accept-missing first. With that flag, the result would not show whether there are any
  // losses for the flag to accept.
  const plain = await backupMany({ ...options, acceptMissing: false, dryRun: true });
  const accepts = options.acceptMissing && plain.findings.some(({ kind }) => ACCEPTED_IN_A_PLAN.has(kind));
  const idle = {
    "--metrics": flags.metrics !== undefined,
    "--full": options.full,
    "--omit": options.omit !== undefined,
    "--accept-missing": options.acceptMissing && !accepts,
  };
  const result = withWarnings(
    accepts ? await backupMany({ ...options, dryRun: true }) : plain,
    Object.entries(idle).flatMap(([flag, isIdle]) => (isIdle ? ignoredOption(flag, "in a dry run") : [])),
  );
  const { planned = [], gone, failures } = result;
  const newCount = planned.filter(({ isNew }) => isNew).length;
  const code = await console.report(result, () => [
    ...table([
      ...planned.map(({ name, repository, isNew }) => [isNew ? "new" : "save", name, repository]),
      ...gone.map((name) => ["gone", name, ""]),
    ]),
    `Would back up ${counted(planned.length, "repository", "repositories")}, ${grouped(newCount)} of them new; ${grouped(gone.length)} gone`,
  ]);
  throwFailures(failures);
  return code;
}

async function runMany(
  flags: Flags,
  store: string,
  named: string[],
  console: Console,
  records: RepositoryRecord[],
): Promise<number> {
  const { backupMany } = await import("../../fleet/backup/backup-many.js");
  const options = manyOptionsOf(flags, store, named, console);
  if (options.queue !== undefined) console.remark("Waiting for the workers of the queue");
  const result = await backupMany(options);
  const { repositories: done, failures } = result;
  for (const each of done) records.push(recordOf(each));
  for (const failure of failures) records.push({ name: failure.name, succeeded: false });
  const incomplete = done.filter(({ skipped }) => skipped.length > 0).length;
  const added = done.reduce((total, { addedBytes }) => total + addedBytes, 0);
  const summary = `${grouped(done.length - incomplete)} backed up, ${grouped(incomplete)} incomplete, ${grouped(failures.length)} failed; ${sized(added)} added`;
  const code = await console.report(result, () => [...done.map(inWords), summary]);
  if (incomplete > 0 && result.findings.some(isWorthAccepting)) await adviseAccepting(options, console);
  throwFailures(failures);
  return code;
}

function recordOf({ name, skipped, seconds, addedBytes }: BackupResult): RepositoryRecord {
  return { name, succeeded: skipped.length === 0, seconds, bytes: addedBytes };
}

function inWords(result: BackupResult): string {
  const { id, name, kind, refs, objects, addedBytes, sharedBytes, skipped, uncommitted } = result;
  const what =
    kind === "unchanged" && objects === 0
      ? "no new objects"
      : `${kind === "unchanged" ? "incremental" : kind}, ${counted(objects, "object")} verified`;
  return `Snapshot ${id} of ${oneLine(name)}${skipped.length > 0 ? " is incomplete" : ""}: ${counted(refs, "ref")}, ${what}${uncommitted ? ", uncommitted work too" : ""}, ${sized(addedBytes)} added${sharedBytes > 0 ? `, ${sized(sharedBytes)} shared` : ""}`;
}

import type { DrilledRepository, DrilledSnapshot } from "../../backup/drill/drill.js";
import { ACCEPT_ON_NEXT_BACKUP, NextSteps } from "../../backup/drill/next-steps.js";
import type { Damage } from "../../backup/drill/repository-drill.js";
import { damaged, GitbaleError, listed } from "../../base/core/errors.js";
import { counted, oneLine, timed } from "../../base/core/format.js";
import { hideSecrets } from "../../base/core/secrets.js";
import { quoted } from "../../base/findings/remedy.js";
import { nodeFs } from "../../base/fs/file-system.js";
import { refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import { type DrillResult, drill } from "../../fleet/drill-store.js";
import { drillPage } from "../../fleet/reports/drill-page.js";
import type { RepositoryRecord } from "../../fleet/reports/metrics.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import type { Console } from "../shared/console.js";
import { DONE, INCOMPLETE } from "../shared/exit-codes.js";
import { throwFailures } from "../shared/failures.js";
import { queueOfEnvironment } from "../shared/queue.js";
import { writeReport } from "../shared/report-file.js";
import { storeNamed } from "../shared/standard-input.js";
import { retiredOrExcluded, withMetrics } from "../shared/with-metrics.js";
import { withWarnings } from "../shared/with-warnings.js";
import type { FlagsOf } from "./backup-commands.js";
import { forgeLoginOf } from "./forge-flags.js";
import { unusedIdentityIn } from "./unused-identity.js";

type Flags = FlagsOf<"drill">;

export async function run(flags: Flags, [store]: string[], console: Console): Promise<number> {
  const { name, identity: identities, html } = flags;
  const queue = flags.queue ?? queueOfEnvironment(store);
  if (html !== undefined) refuseRemoteAddress(nodeFs, html);
  const writePage = async (result: DrillResult): Promise<void> => {
    if (html !== undefined)
      await writeReport(html, drillPage(result, hideSecrets(store), new Date()), console.jobOptions.signal);
  };
  return withMetrics(
    flags.metrics,
    "drill",
    console.jobOptions.signal,
    async (records) => {
      const options = {
        ...console.jobOptions,
        store: storeNamed(store),
        name,
        snapshot: flags.snapshot,
        allSnapshots: flags["all-snapshots"],
        against: flags.against,
        ...forgeLoginOf(flags),
        maxAge: flags["max-age"],
        identities,
        jobs: flags.jobs,
        queue,
        onQueueNotice: (message: string) => console.warn(message),
      };
      const result = await drill(options).catch(async (error: GitbaleError) => {
        // The `--html` page is written after a failure too, or the previous drill's page would go on saying that all is
        // well.
        const failures = [{ name: name ?? hideSecrets(store), code: error.code, message: error.message }];
        if (error.code !== "USAGE")
          await writePage({
            verdict: "failed",
            repositories: [],
            damage: [],
            failures,
            warnings: [],
            findings: [],
          });
        throw error;
      });
      for (const each of result.repositories) records.push(recordOf(each));
      for (const failure of result.failures) records.push({ name: failure.name, succeeded: false });
      await writePage(result);
      const drilled = result.repositories.flatMap((each) =>
        each.snapshots.map(({ id }) => ({ name: each.name, id })),
      );
      const unused =
        result.failures.length > 0 ? [] : await unusedIdentityIn(store, identities, drilled, console);
      return tell(withWarnings(result, unused), flags, new NextSteps(store), console);
    },
    (names) => retiredOrExcluded(console.jobOptions, store, names),
  );
}

function recordOf({ name, verdict, ageSeconds, snapshots }: DrilledRepository): RepositoryRecord {
  const { restoreSeconds, bytes } = snapshots.at(-1) ?? {};
  return {
    name,
    succeeded: verdict === "good",
    seconds: restoreSeconds ?? undefined,
    bytes: bytes ?? undefined,
    ageSeconds: ageSeconds ?? undefined,
  };
}

/** Prints a drill's result with advice, and returns the exit code or throws the error that the verdict calls for. */
async function tell(
  result: DrillResult,
  { against, "max-age": maxAge }: Flags,
  steps: NextSteps,
  console: Console,
): Promise<number> {
  const { repositories, failures, verdict } = result;
  for (const each of repositories) {
    const lines = each.differences.map((ref) =>
      oneLine(`${ref.name}: ${ref.snapshot ?? "absent"} in the snapshot, ${ref.live ?? "absent"} now`),
    );
    if (lines.length > 0)
      console.warn(
        `${withoutSecrets(against ?? "")} differs from the snapshot${repositories.length > 1 ? ` of ${oneLine(each.name)}` : ""}:${listed(lines)}`,
      );
  }
  const good = repositories.filter((each) => each.verdict === "good").length;
  const total = repositories.length + failures.length;
  await console.report(result, () => [
    ...repositories.flatMap(inWords),
    ...(total > 1 ? [`${good} of ${total} are good`] : []),
  ]);
  if (repositories.some(({ snapshots }) => snapshots.at(-1)?.skipped.length))
    console.warn(`if that is gone for good, ${ACCEPT_ON_NEXT_BACKUP}`);
  else
    for (const each of repositories) {
      const forget = steps.forgetIncomplete(each);
      if (forget)
        console.warn(`only older snapshots are incomplete; ${quoted(forget)} removes the oldest of them`);
    }
  if (verdict === "damaged") {
    for (const failure of failures)
      console.warn(`${oneLine(failure.name)} was not drilled: ${failure.message}`);
    const lines = [
      ...result.damage.map(describe),
      ...sharedDamageOf(repositories),
      ...repositories.flatMap((each) => damageOf(each, steps)),
    ];
    throw damaged(`the drill found damage:${listed(lines, 100)}`);
  }
  throwFailures(failures);
  const stale = repositories
    .filter((each) => each.verdict === "stale")
    .map((each) => {
      const age = each.ageSeconds === null ? "of unknown age" : `${timed(each.ageSeconds)} old`;
      const retire = steps.retire(each);
      return `${each.name}: ${age}${retire ? `; if it is gone on purpose, run ${quoted(retire)}` : ""}`;
    });
  if (stale.length > 0)
    throw new GitbaleError("STALE", `backups are older than ${maxAge}:${listed(stale)}\nBack them up`);
  return verdict === "good" ? DONE : INCOMPLETE;
}

function inWords({ name, verdict, retired, ageSeconds, snapshots }: DrilledRepository): string[] {
  const outcome = ({ id, restores, restoreSeconds, objects, lfsObjects }: DrilledSnapshot): string => {
    const lfs = lfsObjects > 0 ? ` and ${counted(lfsObjects, "LFS object")}` : "";
    return `  ${id} ${restores ? `restored in ${timed(restoreSeconds ?? 0)}, ${counted(objects, "object")}${lfs} checked` : "does not restore"}`;
  };
  return [
    `${oneLine(name)}: ${verdict}${retired ? ", retired" : ""}${ageSeconds === null ? "" : `, ${timed(ageSeconds)} old`}`,
    ...snapshots.map(outcome),
  ];
}

function describe({ problem, spoils }: Damage): string {
  return `${problem}; it spoils ${spoils.length > 0 ? spoils.join(", ") : "no snapshot"}`;
}

/** One line for each damaged file that several repositories need. */
function sharedDamageOf(repositories: DrilledRepository[]): string[] {
  const users = new Map(
    repositories.flatMap(({ damage }) => damage).map((each) => [each.file, each.repositories ?? []]),
  );
  return [...users]
    .filter(([, names]) => names.length > 1)
    .map(([file, names]) => `${file} spoils snapshots of each of these: ${names.map(oneLine).join(", ")}`);
}

function damageOf(repository: DrilledRepository, steps: NextSteps): string[] {
  const { name, damage, newestGood } = repository;
  if (damage.length === 0) return [];
  const forget = steps.forgetSpoilt(repository);
  return [
    ...damage.map(describe),
    newestGood
      ? `the newest snapshot of ${name} that restores is ${newestGood}`
      : `no snapshot of ${name} restores`,
    ...(forget
      ? [
          `a copy with --repair from a second store mends it. Otherwise take a backup with --full; ${quoted(forget)} then gives up the oldest spoilt snapshot`,
        ]
      : []),
  ];
}

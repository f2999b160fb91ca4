import { oneLine } from "../../base/core/format.js";

/** What one run did to one repository. A measurement that is not known is absent. */
export interface RepositoryRecord {
  name: string;
  succeeded: boolean;
  seconds?: number;
  bytes?: number;
  ageSeconds?: number;
}

export interface RunRecord {
  command: string;
  seconds: number;
  /** False if anything failed, even if the failure belongs to no repository. */
  succeeded: boolean;
  repositories: RepositoryRecord[];
}

/** Each gauge's name after `gitbale_`, and its help text. */
const GAUGES = {
  run_timestamp_seconds: "When the last run ended.",
  run_last_success_timestamp_seconds: "When a run last succeeded in full, or 0.",
  run_duration_seconds: "How long the last run took.",
  run_failures: "The repositories that failed or were incomplete; at least 1 if the run failed.",
  last_success_timestamp_seconds: "When this repository last succeeded in full, or 0.",
  failures: "1 if this repository failed or was incomplete in the last run.",
  duration_seconds: "How long its backup, restore or upkeep took.",
  bytes: "Bytes added by a backup, restored by a drill, or stored after upkeep.",
  backup_age_seconds: "The age of the drilled backup.",
};

const LAST_SUCCESS = /^(gitbale_(?:run_)?last_success_timestamp_seconds\{.*\}) (\d+)$/;

/**
 * Writes a run in Prometheus's text format. Where this run has failed, the time of the last success is taken from
 * `oldLines`, the previous file. `findNoLongerExpected` picks the repositories whose old series may be dropped.
 */
export async function metricsText(
  run: RunRecord,
  oldLines: string[],
  findNoLongerExpected: (names: string[]) => Promise<Set<string>>,
): Promise<string> {
  const values = seriesOf(run);
  const hasNoFailure = run.repositories.length > 0 && run.repositories.every((each) => each.succeeded);
  const absent: [series: string, time: number][] = [];
  for (const line of oldLines) {
    const [, series, time] = LAST_SUCCESS.exec(line) ?? [];
    if (values.get(series) === 0) values.set(series, Number(time));
    // A repository that this run did not find keeps the time of its last success, so that an alert fires as that time
    // ages. A repository that has never had a success may be only a mistyped path, so its series is dropped after the
    // next run with no failure.
    if (series && !values.has(series) && !(time === "0" && hasNoFailure)) absent.push([series, Number(time)]);
  }
  const dropped =
    absent.length > 0
      ? await findNoLongerExpected(absent.map(([series]) => repositoryOf(series)))
      : new Set();
  const all = [...new Map(absent.filter(([series]) => !dropped.has(repositoryOf(series)))), ...values];
  const blocks = Object.entries(GAUGES).map(([gauge, help]) => {
    const name = `gitbale_${gauge}`;
    const lines = all
      .filter(([series]) => series.startsWith(`${name}{`))
      .map(([series, value]) => `${series} ${value}\n`);
    return `# HELP ${name} ${help}\n# TYPE ${name} gauge\n${lines.join("")}`;
  });
  return blocks.join("\n");
}

/** The value of each series of a run. A series is a gauge with its labels: `gitbale_bytes{command="backup",…}`. */
function seriesOf({ command, seconds, succeeded, repositories }: RunRecord): Map<string, number> {
  const values = new Map<string, number>();
  const add = (labels: string, gauges: Partial<Record<keyof typeof GAUGES, number>>): void => {
    for (const [gauge, value] of Object.entries(gauges))
      if (value !== undefined) values.set(`gitbale_${gauge}{${labels}}`, value);
  };
  const now = Math.floor(Date.now() / 1000);
  add(`command="${command}"`, {
    run_timestamp_seconds: now,
    run_last_success_timestamp_seconds: succeeded ? now : 0,
    run_duration_seconds: seconds,
    run_failures: Math.max(repositories.filter((each) => !each.succeeded).length, Number(!succeeded)),
  });
  // Failures come last, so that a failure outweighs a success under the same name.
  for (const record of repositories.toSorted((a, b) => Number(b.succeeded) - Number(a.succeeded)))
    add(`command="${command}",repository="${oneLine(record.name).replace(/["\\]/g, "\\$&")}"`, {
      last_success_timestamp_seconds: record.succeeded ? now : 0,
      failures: Number(!record.succeeded),
      duration_seconds: record.seconds,
      bytes: record.bytes,
      backup_age_seconds: record.ageSeconds,
    });
  return values;
}

function repositoryOf(series: string): string {
  return (/repository="((?:[^"\\]|\\.)*)"/.exec(series)?.[1] ?? "").replace(/\\(.)/g, "$1");
}

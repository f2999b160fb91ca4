import { Gauge, Registry } from "prom-client";
import { oneLine } from "../base/core/format.js";

/** What one run did to one repository. What is not known is left out. */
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
  /** False if the run as a whole failed, even where no repository is to blame. */
  succeeded: boolean;
  repositories: RepositoryRecord[];
}

const LAST_SUCCESS = /^(gitbale_(?:run_)?last_success_timestamp_seconds\{.*\}) (\d+)$/;

/** A run in Prometheus's text format. A failure keeps the time of the last success from the old file's lines. */
export async function metricsText(
  { command, seconds, succeeded, repositories }: RunRecord,
  oldLines: string[],
  findSettled: (names: string[]) => Promise<Set<string>>,
): Promise<string> {
  const registry = new Registry();
  const now = Math.floor(Date.now() / 1000);
  const gauge = (name: string, help: string): Gauge =>
    new Gauge({
      name: `gitbale_${name}`,
      help,
      labelNames: ["command", "repository"],
      registers: [registry],
    });
  gauge("run_timestamp_seconds", "When the last run ended.").set({ command }, now);
  gauge("run_last_success_timestamp_seconds", "When a run last succeeded in full, or 0.").set(
    { command },
    succeeded ? now : 0,
  );
  gauge("run_duration_seconds", "How long the last run took.").set({ command }, seconds);
  const failed = repositories.filter((each) => !each.succeeded).length;
  gauge("run_failures", "The repositories that failed or were incomplete; at least 1 if the run failed.").set(
    { command },
    Math.max(failed, Number(!succeeded)),
  );
  const columns: [Gauge, (record: RepositoryRecord) => number | undefined][] = [
    [
      gauge("last_success_timestamp_seconds", "When this repository last succeeded in full, or 0."),
      (each) => (each.succeeded ? now : 0),
    ],
    [
      gauge("failures", "1 if this repository failed or was incomplete in the last run."),
      (each) => Number(!each.succeeded),
    ],
    [gauge("duration_seconds", "How long its backup, restore or upkeep took."), (each) => each.seconds],
    [
      gauge("bytes", "Bytes added by a backup, restored by a drill, or stored after upkeep."),
      (each) => each.bytes,
    ],
    [gauge("backup_age_seconds", "The age of the drilled backup."), (each) => each.ageSeconds],
  ];
  // Failures come last, so that one outweighs a success under the same name.
  for (const record of repositories.toSorted((a, b) => Number(b.succeeded) - Number(a.succeeded))) {
    for (const [column, read] of columns) {
      const value = read(record);
      if (value !== undefined) column.set({ command, repository: oneLine(record.name) }, value);
    }
  }
  const earlier = new Map(oldLines.map((line) => [LAST_SUCCESS.exec(line)?.[1], line]));
  const lines = (await registry.metrics()).split("\n").map((line) => {
    const [, series, value] = LAST_SUCCESS.exec(line) ?? [];
    const old = series && earlier.get(series);
    earlier.delete(series);
    return value === "0" && old ? old : line;
  });
  // A repository that this run did not find must go on to be overdue, until that is settled. A series that has never
  // had a success may be that of a wrong path, and goes once a run has no failure.
  const absent = [...earlier].flatMap(([series, line]) =>
    series && !(line.endsWith(" 0") && failed === 0 && repositories.length > 0)
      ? [{ line, name: repositoryOf(series) }]
      : [],
  );
  const settled = absent.length > 0 ? await findSettled(absent.map(({ name }) => name)) : new Set();
  const kept = absent.filter(({ name }) => !settled.has(name)).map(({ line }) => line);
  const at = lines.indexOf("# TYPE gitbale_last_success_timestamp_seconds gauge") + 1;
  return lines.toSpliced(at, 0, ...kept).join("\n");
}

function repositoryOf(series: string): string {
  return (/repository="((?:[^"\\]|\\.)*)"/.exec(series)?.[1] ?? "").replace(/\\(.)/g, "$1");
}

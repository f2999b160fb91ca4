import { GitbaleError } from "../../base/core/errors.js";
import { before } from "../../base/core/times.js";
import { numeric, type OptionsOf, text } from "../../base/jobs/options.js";
import type { Manifest } from "../records/manifest.js";

export const RETENTION_POLICY = {
  keepLast: numeric,
  keepHourly: numeric,
  keepDaily: numeric,
  keepWeekly: numeric,
  keepMonthly: numeric,
  keepYearly: numeric,
  /** A duration such as `30d`, counted back from the newest snapshot. */
  keepWithin: text,
};

export interface RetentionPolicy extends OptionsOf<typeof RETENTION_POLICY> {}

const dayOf = (date: Date): number =>
  Date.UTC(date.getFullYear(), date.getMonth(), date.getDate()) / 86_400_000;

/**
 * The retention rules. Each has its option's name, the reason shown for a snapshot that it keeps, and a function that
 * tells which period (such as which day) a local time falls in. A rule keeps the newest snapshot of each period. Weeks
 * start on Monday, and the `+ 3` allows for day 0 being a Thursday.
 */
const RULES: [keyof RetentionPolicy, string, (date: Date, position: number) => number][] = [
  ["keepLast", "last", (_, position) => position],
  ["keepHourly", "hourly", (date) => dayOf(date) * 24 + date.getHours()],
  ["keepDaily", "daily", dayOf],
  ["keepWeekly", "weekly", (date) => Math.floor((dayOf(date) + 3) / 7)],
  ["keepMonthly", "monthly", (date) => date.getFullYear() * 12 + date.getMonth()],
  ["keepYearly", "yearly", (date) => date.getFullYear()],
];

/** Fails with USAGE unless the options give either valid rules or one snapshot to remove. */
export function checkPolicy(policy: RetentionPolicy & { snapshot?: string }): void {
  if (policy.snapshot !== undefined) {
    if (policy.keepWithin === undefined && RULES.every(([key]) => policy[key] === undefined)) return;
    throw new GitbaleError(
      "USAGE",
      "nothing was deleted; give either one snapshot to remove, or rules of what to keep",
    );
  }
  for (const [key] of RULES) {
    const count = policy[key] ?? 0;
    if (!Number.isSafeInteger(count) || (count as number) < 0)
      throw new GitbaleError("USAGE", `${key} must be a whole number`);
  }
  if (policy.keepWithin !== undefined) before(0, policy.keepWithin, "mo");
  else if (!RULES.some(([key]) => policy[key])) {
    throw new GitbaleError(
      "USAGE",
      "nothing was deleted, as no rule says what to keep; give one such as --keep-daily 7",
    );
  }
}

/**
 * Returns the reasons to keep each snapshot. A snapshot with no reason is to be removed. `times` holds the snapshots'
 * times, in the order of their ids. If sorting by time gives a different order, nobody knows which order is right, so a
 * snapshot stays if the rules keep it in either order.
 */
export function reasonsToKeep(times: number[], policy: RetentionPolicy, now = Date.now()): string[][] {
  const reasons = reasonsInOrder(times, policy, now);
  const byTime = [...times.keys()].sort((a, b) => times[a] - times[b]);
  const others = reasonsInOrder(
    byTime.map((position) => times[position]),
    policy,
    now,
  );
  for (const [rank, position] of byTime.entries())
    if (reasons[position].length === 0)
      reasons[position] = others[rank].map((reason) => `${reason} by its time`);
  return reasons;
}

const LAST_OF_ITS_HISTORY = "last of a history that was replaced";

const REASONS_BY_KIND: Record<string, string | undefined> = {
  "history-replaced": LAST_OF_ITS_HISTORY,
  "file-gone": "last before files were lost",
  "issues-gone": "last before issues were lost",
};

/**
 * Evidence that a repository's history was replaced by an unrelated history. It is needed where no manifest records the
 * replacement, as after a `copy` or a backup by an older release.
 */
export interface Histories {
  /** The root commit of each snapshot's history, where known. */
  roots: (string | undefined)[];
  /** The indexes of the snapshots that add an unrelated history to the previous snapshot's chain of bundles. */
  beginnings: number[];
}

/**
 * Gives a reason to each snapshot that must stay although no rule keeps it, such as the last snapshot before refs were
 * lost. `reasons` has a list for each manifest, and is changed in place.
 */
export function addOverridingReasons(
  manifests: Manifest[],
  { roots, beginnings }: Histories,
  reasons: string[][],
): void {
  const keep = (position: number, reason: string): void => {
    if (reasons[position]?.length === 0) reasons[position].push(reason);
  };
  // The newest complete snapshot stays, since an incomplete snapshot may lack the very thing that the user needs
  // back.
  keep(
    manifests.findLastIndex(({ skipped }) => skipped === 0),
    "newest complete",
  );
  keep(
    manifests.findLastIndex(({ skipped, accepted = 0 }) => skipped === accepted),
    "newest that lacks only what is known",
  );
  const beforeLoss = new Set(manifests.flatMap((manifest) => manifest.beforeLoss ?? []));
  const kinds = new Map(manifests.flatMap(({ beforeLossKinds = {} }) => Object.entries(beforeLossKinds)));
  const sources = manifests.map(({ source }) => source);
  for (const [position, { id, source }] of manifests.entries()) {
    if (beforeLoss.has(id)) {
      keep(position, REASONS_BY_KIND[kinds.get(id) ?? ""] ?? "last before refs were lost");
      keep(
        manifests.findLastIndex((each) => each.beforeLoss?.includes(id)),
        "records a loss of refs",
      );
    }
    // The newest snapshot from each source path stays, as two paths may be two different repositories that were saved
    // under one name. The exception is a recorded move: the next snapshot says that the repository moved from that
    // path, and no earlier snapshot has the new path.
    const next = manifests[position + 1];
    const hasMoved = next?.movedFrom === source && sources.indexOf(next.source) > position;
    if (sources.lastIndexOf(source) === position && !hasMoved) keep(position, "newest from its path");
  }
  for (const position of beginnings) {
    keep(position - 1, LAST_OF_ITS_HISTORY);
    keep(position, "shows that a history was replaced");
  }
  for (const [root, position] of new Map(roots.map((each, i) => [each, i])))
    if (root !== undefined && roots.slice(position + 1).some(Boolean)) keep(position, LAST_OF_ITS_HISTORY);
  // `lastWithMissing` names the last snapshots that hold something which the newest snapshot could not save. Those
  // snapshots may be incomplete themselves, so their own `lastWithMissing` is followed too.
  const wanted = new Set(manifests.at(-1)?.lastWithMissing);
  for (const [position, { id, lastWithMissing = [] }] of [...manifests.entries()].reverse()) {
    if (!wanted.has(id)) continue;
    keep(position, "last that has what is now missing");
    for (const older of lastWithMissing) wanted.add(older);
  }
}

function reasonsInOrder(times: number[], policy: RetentionPolicy, now: number): string[][] {
  const reasons = times.map((): string[] => []);
  for (const [key, reason, periodOf] of RULES) {
    const periods = new Set<number>();
    const count = Number(policy[key] ?? 0);
    for (let position = times.length - 1; position >= 0 && periods.size < count; position--) {
      const period = periodOf(new Date(times[position]), position);
      if (!periods.has(period)) reasons[position].push(reason);
      periods.add(period);
    }
  }
  if (policy.keepWithin !== undefined) {
    // The duration is counted back from the newest snapshot that is not dated in the future. Otherwise one snapshot
    // from a clock that was years ahead would make all the others too old.
    const newest = times.findLast((time) => time <= now) ?? -8e15;
    const oldest = before(newest, policy.keepWithin, "mo");
    for (const [position, time] of times.entries())
      if (time > oldest) reasons[position].push(`within ${policy.keepWithin}`);
  }
  if (reasons.at(-1)?.length === 0) reasons.at(-1)?.push("newest");
  return reasons;
}

import { GitbaleError } from "../base/core/errors.js";
import { before } from "../base/core/times.js";

export interface RetentionPolicy {
  keepLast?: number;
  keepHourly?: number;
  keepDaily?: number;
  keepWeekly?: number;
  keepMonthly?: number;
  keepYearly?: number;
  /** A duration such as `30d`, counted back from the newest snapshot. */
  keepWithin?: string;
}

const dayOf = (date: Date): number =>
  Date.UTC(date.getFullYear(), date.getMonth(), date.getDate()) / 86_400_000;

/** Each rule numbers the local calendar's periods. Weeks start on Monday, and day 0 was a Thursday. */
const RULES: [keyof RetentionPolicy, string, (date: Date, position: number) => number][] = [
  ["keepLast", "last", (_, position) => position],
  ["keepHourly", "hourly", (date) => dayOf(date) * 24 + date.getHours()],
  ["keepDaily", "daily", dayOf],
  ["keepWeekly", "weekly", (date) => Math.floor((dayOf(date) + 3) / 7)],
  ["keepMonthly", "monthly", (date) => date.getFullYear() * 12 + date.getMonth()],
  ["keepYearly", "yearly", (date) => date.getFullYear()],
];

export function checkPolicy(policy: RetentionPolicy): void {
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

/** For snapshots taken at `times`, oldest first: why each is kept. One with no reason is to be forgotten. */
export function reasonsToKeep(times: number[], policy: RetentionPolicy, now = Date.now()): string[][] {
  const reasons = times.map((): string[] => []);
  for (const [key, reason, periodOf] of RULES) {
    const periods = new Set<number>();
    for (
      let position = times.length - 1;
      position >= 0 && periods.size < Number(policy[key] ?? 0);
      position--
    ) {
      const period = periodOf(new Date(times[position]), position);
      if (!periods.has(period)) reasons[position].push(reason);
      periods.add(period);
    }
  }
  if (policy.keepWithin !== undefined) {
    // A snapshot from a clock that was years ahead must not push all others out.
    const newest = times.findLast((time) => time <= now) ?? -8e15;
    const oldest = before(newest, policy.keepWithin, "mo");
    for (const [position, time] of times.entries())
      if (time > oldest) reasons[position].push(`within ${policy.keepWithin}`);
  }
  if (reasons.at(-1)?.length === 0) reasons.at(-1)?.push("newest");
  return reasons;
}

import { type DrilledRepository, type DrilledSnapshot, drill } from "../backup/drill.js";
import type { Damage } from "../backup/shelf-drill.js";
import { damaged, GitbaleError, listed } from "../base/errors.js";
import type { Console } from "./console.js";
import { DONE, INCOMPLETE } from "./exit-codes.js";
import { counted, timed } from "./format.js";
import { storeNamed } from "./standard-input.js";

interface Flags {
  name?: string;
  snapshot?: string;
  "all-snapshots"?: boolean;
  against?: string;
  "max-age"?: string;
}

export async function run(flags: Flags, [store]: string[], console: Console): Promise<number> {
  const { name, snapshot, "all-snapshots": allSnapshots, against, "max-age": maxAge } = flags;
  const result = await drill({
    ...console.jobOptions,
    store: storeNamed(store),
    name,
    snapshot,
    allSnapshots,
    against,
    maxAge,
  });
  const { repositories, verdict } = result;
  for (const each of repositories) {
    for (const { id, skipped } of each.snapshots) {
      if (skipped.length > 0)
        console.warn(
          `snapshot ${id} of ${each.name} lacks:${listed(skipped.map((lack) => `${lack.name}: ${lack.reason}`))}`,
        );
    }
    const lines = each.differences.map(
      (ref) => `${ref.name}: ${ref.snapshot ?? "absent"} in the snapshot, ${ref.live ?? "absent"} now`,
    );
    if (lines.length > 0) console.warn(`${against} differs from the snapshot:${listed(lines)}`);
  }
  await console.report(result, () => repositories.flatMap(inWords));
  if (verdict === "damaged")
    throw damaged(
      `the drill found damage:${listed([...result.damage.map(describe), ...repositories.flatMap(damageOf)], 100)}`,
    );
  const stale = repositories
    .filter((each) => each.verdict === "stale")
    .map((each) => `${each.name}: ${timed(each.ageSeconds ?? 0)} old`);
  if (stale.length > 0) throw new GitbaleError("STALE", `backups are older than ${maxAge}:${listed(stale)}`);
  return verdict === "good" ? DONE : INCOMPLETE;
}

function inWords({ name, verdict, ageSeconds, snapshots }: DrilledRepository): string[] {
  const outcome = ({ id, restores, restoreSeconds, objects, lfsObjects }: DrilledSnapshot): string => {
    const lfs = lfsObjects > 0 ? ` and ${counted(lfsObjects, "LFS object")}` : "";
    return `  ${id} ${restores ? `restored in ${timed(restoreSeconds ?? 0)}, ${counted(objects, "object")}${lfs} checked` : "does not restore"}`;
  };
  return [
    `${name}: ${verdict}${ageSeconds === null ? "" : `, ${timed(ageSeconds)} old`}`,
    ...snapshots.map(outcome),
  ];
}

function describe({ problem, spoils }: Damage): string {
  return `${problem}; it spoils ${spoils.length > 0 ? spoils.join(", ") : "no snapshot"}`;
}

function damageOf({ name, damage, newestGood }: DrilledRepository): string[] {
  if (damage.length === 0) return [];
  return [
    ...damage.map(describe),
    newestGood
      ? `the newest snapshot of ${name} that restores is ${newestGood}`
      : `no snapshot of ${name} restores`,
  ];
}

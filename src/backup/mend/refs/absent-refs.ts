/**
 * Suggests commands that bring back the refs that only the backup has. A mend does not make these refs itself, as the
 * user may have deleted them.
 */
import { counted } from "../../../base/core/format.js";
import { groupBy } from "../../../base/core/grouping.js";
import type { Remedy } from "../../../base/findings/remedy.js";
import { targetOf } from "../../../format/refs/ref-store.js";
import type { ObjectPool } from "../objects/object-pool.js";
import { gitIn } from "../shared/commands.js";
import type { SavedCopy } from "../shared/saved-copy.js";

export interface AbsentRef {
  name: string;
  value: string;
  copy: SavedCopy;
}

/** Keeps a command short enough to paste into a terminal. */
const REFS_PER_COMMAND = 200;
/**
 * Automatic `git gc` is turned off, since a gc after one command could remove objects that the next command needs.
 */
const FETCH = ["fetch", "--no-tags", "--no-auto-gc", "--no-recurse-submodules", "--update-head-ok"];

export function offerAbsentRefs(pool: ObjectPool, absent: AbsentRef[]): void {
  const { repository } = pool;
  const offer = (refs: AbsentRef[], remedy: Remedy | undefined): void => {
    const names = refs.slice(0, 5).map(({ name }) => name);
    const advice = remedy
      ? "If that is not on purpose, run this"
      : "To get at the commits, restore the backup into a new folder";
    pool.job.findings.add(
      "refs-gone",
      "refs",
      `the backup has ${counted(refs.length, "ref")} that the repository lacks (${names.join(", ")}${refs.length > names.length ? " and more" : ""}). ${advice}`,
      { remedy },
    );
  };
  const direct = absent.filter(({ value }) => !targetOf(value));
  // A fetch from the repository itself needs neither the store nor its decryption key.
  for (const refs of batchesOf(direct.filter(({ value }) => pool.isOriginal(value))))
    offer(refs, gitIn(repository, ...FETCH, ".", ...refs.map(({ name, value }) => `${value}:${name}`)));
  const pruned = direct.filter(({ value }) => !pool.isOriginal(value));
  for (const [{ remote }, ofCopy] of groupBy(pruned, ({ copy }) => copy))
    for (const refs of batchesOf(ofCopy)) {
      const keys = remote?.identity ? ["env", `GITBALE_IDENTITY=${remote.identity}`] : [];
      const specs = refs.map(({ name }) => `${name}:${name}`);
      offer(refs, remote && [...keys, ...gitIn(repository, ...FETCH, remote.url, ...specs)]);
    }
  for (const ref of absent) {
    const target = targetOf(ref.value);
    if (target) offer([ref], gitIn(repository, "symbolic-ref", ref.name, target));
  }
}

function* batchesOf(refs: AbsentRef[]): Generator<AbsentRef[]> {
  for (let start = 0; start < refs.length; start += REFS_PER_COMMAND)
    yield refs.slice(start, start + REFS_PER_COMMAND);
}

import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { groupBy } from "../../base/core/grouping.js";
import type { Identities } from "../keys/identities.js";
import type { Manifest } from "../records/manifest.js";
import type { StoredRepository } from "./stored-repository.js";

/** Thrown if no key that was given opens a file. */
export class MissingKey extends GitbaleError {
  constructor(message: string, cause?: unknown) {
    super("REFUSED", message, { cause });
  }
}

/** The message for a file of `repository` that no key opens. It says which snapshots need another key, and which do not. */
export async function describeMissingKey(
  repository: StoredRepository,
  identities: Identities,
): Promise<string> {
  const manifests = await repository.soundManifests(await repository.snapshotIds());
  const closed: Manifest[][] = [];
  for (const [recipients, group] of groupBy(manifests, ({ encryption }) => encryption?.recipients))
    if (recipients !== undefined && !(await opens(repository, identities, group))) closed.push(group);
  const start = `'${repository.name}' is encrypted, and no key that was given opens`;
  if (closed.length === 0) return `${start} one of its files. ${identities.advice}`;
  const needAnother = new Set(closed.flat());
  const others = manifests.filter((manifest) => !needAnother.has(manifest));
  const sentences = [
    `${start} ${closed.map((group) => rangesOf(group, manifests)).join(" or, under yet other keys, ")}`,
    others.length > 0 && `No other key is needed for ${rangesOf(others, manifests)}`,
    identities.advice,
  ];
  return sentences.filter(Boolean).join(". ");
}

/** Whether the keys open these snapshots, which have the same recipients. The first state that can be read decides. */
async function opens(
  repository: StoredRepository,
  identities: Identities,
  group: Manifest[],
): Promise<boolean> {
  for (const { state } of group.toReversed()) {
    try {
      for await (const _ of identities.decrypt(repository.readStored(state))) break;
      return true;
    } catch (error) {
      if (!(error instanceof GitbaleError)) return false;
      if (!hasCode(error, "DAMAGED")) throw error;
    }
  }
  return false;
}

/** Names `some` of the snapshots, as in "snapshots 000001-3fa9c01b to 000007-5be0d2a4 and 000009-77c1e0f3". */
function rangesOf(some: Manifest[], all: Manifest[]): string {
  const positions = new Map(all.map((manifest, i) => [manifest, i]));
  // Snapshots that follow each other in `all` have the same distance between their positions in the two lists.
  const runs = groupBy([...some.entries()], ([i, manifest]) => (positions.get(manifest) as number) - i);
  const ranges = [...runs.values()].map((run) =>
    [...new Set([run[0][1].id, run[run.length - 1][1].id])].join(" to "),
  );
  return `${some.length === 1 ? "snapshot" : "snapshots"} ${ranges.join(" and ")}`;
}

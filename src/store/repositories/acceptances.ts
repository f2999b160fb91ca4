/** What `--accept-missing` has recorded in a catalog entry, and which losses that covers. */

import { listed } from "../../base/core/errors.js";
import { groupBy } from "../../base/core/grouping.js";
import { type Finding, makeFinding } from "../../base/findings/findings.js";
import type { StoredLoss } from "../records/state.js";
import { digestOfFinding, shortDigest } from "./finding-digests.js";

export const PARTIAL_CLONE_FILES = "any file that this partial clone has and its remote has too";

/** The name by which a release without kinds knows a loss. */
function formerName({ subject, id }: Finding): string {
  return subject.endsWith(PARTIAL_CLONE_FILES) && id ? `${subject} (${id})` : subject;
}

/** What the snapshot that an older release took last says of its losses. */
export interface FormerLosses {
  /** Absent if the snapshot is encrypted. */
  skipped?: StoredLoss[];
  accepted: number;
}

/**
 * Each acceptance is stored twice: as `NAME`, a digest of the loss's name, which is all that older releases read and
 * write, and as `NAME.EXACT`, which adds a digest of its kind and id. Many losses may have one name.
 */
export class Acceptances {
  readonly #stored: Set<string>;
  readonly #haveExactForm: Set<string>;
  readonly #salt: string | undefined;

  constructor(stored: string[] = [], salt?: string) {
    this.#stored = new Set(stored);
    this.#haveExactForm = new Set(stored.flatMap((each) => (each.includes(".") ? each.split(".")[0] : [])));
    this.#salt = salt;
  }

  encode(losses: Finding[]): string[] | undefined {
    const forms = losses.flatMap((loss) => [this.#nameOf(loss), this.#exactFormOf(loss)]);
    return forms.length > 0 ? [...new Set(forms)] : undefined;
  }

  /** For a loss in a snapshot that exists. Without a kind, only its name can be compared. */
  coversStored(loss: Finding): boolean {
    return loss.kind === "not-saved" ? this.#stored.has(this.#nameOf(loss)) : this.#coversExactly(loss);
  }

  /** Picks the losses that were accepted before. An acceptance by name covers only what was lost back then. */
  async coveredAmong(losses: Finding[], readFormer: () => Promise<FormerLosses>): Promise<Finding[]> {
    const byName = losses.filter((loss) => this.isOnlyByName(loss));
    const former = byName.length > 0 ? await readFormer() : { accepted: 0 };
    const covered = new Set(wereLostBefore(byName, former, this.#stored.size));
    return losses.filter((loss) => covered.has(loss) || this.#coversExactly(loss));
  }

  isOnlyByName(loss: Finding): boolean {
    const name = this.#nameOf(loss);
    return this.#stored.has(name) && !this.#haveExactForm.has(name);
  }

  #coversExactly(loss: Finding): boolean {
    return this.#stored.has(this.#exactFormOf(loss));
  }

  #nameOf(loss: Finding): string {
    return shortDigest(formerName(loss), this.#salt);
  }

  #exactFormOf(loss: Finding): string {
    return `${this.#nameOf(loss)}.${digestOfFinding(loss, this.#salt)}`;
  }
}

function wereLostBefore(
  losses: Finding[],
  { skipped, accepted }: FormerLosses,
  namesAccepted: number,
): Finding[] {
  if (!skipped) {
    // Only counts are in the clear. If more losses share names now than did then, one of those is new.
    const byName = [...groupBy(losses, ({ subject }) => subject).values()];
    const isAsBefore = losses.length - byName.length <= Math.max(0, accepted - namesAccepted);
    return isAsBefore ? losses : byName.filter(({ length }) => length === 1).flat();
  }
  // Those releases stored an object's id only as a word of the name or the reason.
  const stored = new Set(
    skipped.flatMap(({ name, reason }) =>
      [null, ...(`${name} ${reason}`.match(/\b[0-9a-f]{8,64}\b/g) ?? [])].map((id) => `${name} ${id}`),
    ),
  );
  return losses.filter((loss) => stored.has(`${formerName(loss)} ${loss.id}`));
}

/** One note in place of the accepted losses, if there are any. */
export function noteOfAccepted(losses: Finding[], isNew = true): Finding[] {
  if (losses.length === 0) return [];
  const message = `these are known to be missing:${listed(losses.map(({ subject }) => subject))}`;
  const id = shortDigest(
    losses
      .map((loss) => digestOfFinding(loss))
      .sort()
      .join(),
  );
  return [makeFinding("accepted-loss", "--accept-missing", message, { id, isNew })];
}

/**
 * A loss is something that a backup could not save. This module records in the catalog the losses that the user has
 * accepted with `--accept-missing`, and recognises them in later backups.
 */

import { listed } from "../../base/core/errors.js";
import { groupBy } from "../../base/core/grouping.js";
import { type Finding, makeFinding } from "../../base/findings/findings.js";
import type { StoredLoss } from "../records/state.js";
import { digestOfFinding, shortDigest } from "./finding-digests.js";

/**
 * If damage keeps a backup from saving the files that a partial clone has newly fetched, the backup reports a loss with
 * this text as its subject.
 */
export const PARTIAL_CLONE_FILES = "any file that this partial clone has and its remote has too";

/** The name under which older gitbale releases record a loss. Their findings have no kind or id. */
function formerName({ subject, id }: Finding): string {
  return subject.endsWith(PARTIAL_CLONE_FILES) && id ? `${subject} (${id})` : subject;
}

/**
 * The losses that the last snapshot lists. They are needed to interpret acceptances that an older gitbale release
 * recorded.
 */
export interface FormerLosses {
  /**
   * The snapshot's losses. Absent if the snapshot is encrypted, in which case only the number of accepted losses,
   * `accepted`, is known.
   */
  skipped?: StoredLoss[];
  accepted: number;
}

/**
 * The losses that the user has accepted with `--accept-missing`. Each is stored twice. `NAME` is a digest of the
 * loss's name, which is all that older releases read and write. `NAME.EXACT` adds a digest of the loss's kind and id,
 * as many losses may have the same name.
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

  /** Returns the `accepted` list of a catalog entry that accepts exactly these losses. */
  encode(losses: Finding[]): string[] | undefined {
    const forms = losses.flatMap((loss) => [this.#nameOf(loss), this.#exactFormOf(loss)]);
    return forms.length > 0 ? [...new Set(forms)] : undefined;
  }

  /** Returns the `accepted` list that has the same records of these losses, under another salt. */
  withSalt(losses: Finding[], salt: string): string[] | undefined {
    const other = new Acceptances([], salt);
    const forms = losses.flatMap((loss) => [
      ...(this.#stored.has(this.#nameOf(loss)) ? [other.#nameOf(loss)] : []),
      ...(this.#coversExactly(loss) ? [other.#exactFormOf(loss)] : []),
    ]);
    return forms.length > 0 ? [...new Set(forms)] : undefined;
  }

  /**
   * Whether a loss that a stored snapshot lists is accepted. A loss from an older release has the general kind
   * "not-saved", and is compared by name alone.
   */
  coversStored(loss: Finding): boolean {
    return loss.kind === "not-saved" ? this.#stored.has(this.#nameOf(loss)) : this.#coversExactly(loss);
  }

  /**
   * Returns the `losses` that the user has accepted before. An older release recorded only the name of an accepted
   * loss. Such an acceptance counts only if the last snapshot had the very same loss.
   */
  async coveredAmong(losses: Finding[], readFormer: () => Promise<FormerLosses>): Promise<Finding[]> {
    const byName = losses.filter((loss) => this.isOnlyByName(loss));
    const former = byName.length > 0 ? await readFormer() : { accepted: 0 };
    const covered = new Set(wereLostBefore(byName, former, this.#stored.size));
    return losses.filter((loss) => covered.has(loss) || this.#coversExactly(loss));
  }

  /**
   * Whether the loss's name was accepted only by an older release, which recorded neither the kind nor the id of the
   * loss.
   */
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
    // An encrypted snapshot shows only how many losses were accepted, and not which. Several losses may share a name.
    // If more losses share names now than at the last snapshot, one of those losses must be new. It is not known which,
    // so only the losses with a unique name stay accepted.
    const byName = [...groupBy(losses, ({ subject }) => subject).values()];
    const isAsBefore = losses.length - byName.length <= Math.max(0, accepted - namesAccepted);
    return isAsBefore ? losses : byName.filter(({ length }) => length === 1).flat();
  }
  // Older releases stored an object's id only as a word within the loss's name or reason.
  const stored = new Set(
    skipped.flatMap(({ name, reason }) =>
      [null, ...(`${name} ${reason}`.match(/\b[0-9a-f]{8,64}\b/g) ?? [])].map((id) => `${name} ${id}`),
    ),
  );
  return losses.filter((loss) => stored.has(`${formerName(loss)} ${loss.id}`));
}

/**
 * Returns a single note that lists the accepted losses. The note is reported instead of the losses themselves. Returns
 * an empty list if there are no losses.
 */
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

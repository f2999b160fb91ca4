/** The catalog is not encrypted, and its records of an encrypted repository have salted digests in place of names. */
import { hasCode } from "../../base/core/errors.js";
import type { Recipients } from "../records/age.js";
import { lossesIn } from "../records/stored-findings.js";
import { Acceptances } from "../repositories/acceptances.js";
import type { SourceRecord } from "../repositories/source-records.js";
import type { StoredRepository } from "../repositories/stored-repository.js";

/**
 * The `accepted` losses of the source's catalog entry, under the new salt. Their names come from the snapshot `id`.
 * Returns `undefined` if that snapshot cannot be read.
 */
export async function resaltAcceptances(
  from: StoredRepository,
  id: string,
  accepted: string[],
  recipients: Recipients,
): Promise<string[] | undefined> {
  try {
    const manifest = await from.readManifest(id);
    if (recipients.are(manifest.encryption)) return accepted;
    const state = await from.readState(manifest);
    return new Acceptances(accepted, state.salt).withSalt(lossesIn(state), recipients.salt.toString("hex"));
  } catch (error) {
    if (!hasCode(error, "REFUSED", "DAMAGED", "NOT_FOUND")) throw error;
    return undefined;
  }
}

/**
 * The part of a source record that holds under the new keys. The lists of what the last backup saw are dropped: they
 * have names in the clear, or digests of names that no snapshot has. The next backup says that it compares nothing.
 */
export function withoutOldDigests(record: SourceRecord, recipients: Recipients): SourceRecord | undefined {
  if (record.recipients === recipients.encryption.recipients) return record;
  const { renamedTo, isAbsenceAccepted } = record;
  const kept = { ...(renamedTo && { renamedTo }), ...(isAbsenceAccepted && { isAbsenceAccepted }) };
  return Object.keys(kept).length > 0 ? kept : undefined;
}

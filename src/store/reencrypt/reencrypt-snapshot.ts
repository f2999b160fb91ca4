import { collect } from "../backends/store.js";
import { type DataFile, encodeWithChecksum, type Manifest, type Part } from "../records/manifest.js";
import { type State, stateSchema } from "../records/state.js";
import { shortDigest } from "../repositories/finding-digests.js";
import type { StoredRepository } from "../repositories/stored-repository.js";
import { reencryptChain } from "./reencrypt-chain.js";
import { ReencryptedLists } from "./reencrypt-lists.js";
import type { ReencryptedFiles } from "./reencrypted-files.js";

/**
 * Writes all data files of a snapshot under the new keys, and returns the bytes of the new manifest, which has the same
 * id and time. `whole` is the snapshot's state as `readState` gives it.
 */
export async function reencryptSnapshot(
  files: ReencryptedFiles,
  manifest: Manifest,
  whole: State,
): Promise<Buffer> {
  const { from, recipients } = files;
  if (!recipients.are(manifest.encryption)) await files.replaced.addKeysOf(manifest);
  const writer = files.writerFor(manifest);
  const compressed = (list: DataFile[] | undefined): Promise<DataFile[]> | undefined =>
    list && files.map(list, (file) => files.compressed(writer, file));
  const lists = new ReencryptedLists(files, writer);
  // The state is read again as it is stored, without the refs that lie in files of their own.
  const stored = await from.readJson(manifest.state, stateSchema);
  const state: State = { ...stored, salt: recipients.salt.toString("hex"), ...(await lists.of(stored)) };
  const oldSalt = manifest.encryption && Buffer.from(stored.salt ?? "", "hex");
  let logged: Promise<string[]> | undefined;
  const loggedIds = (): Promise<string[]> => (logged ??= idsIn(from, manifest.logs ?? []));

  const parts: Part[] = [];
  for (const [i, part] of manifest.parts.entries()) {
    const lfs = await lists.lfsList(await from.readLfsList(part.lfs), state.parts[i].lfsCount);
    parts.push({
      ...part,
      ...(await reencryptChain(files, writer, { part, state: whole.parts[i], oldSalt, loggedIds })),
      refLists: await compressed(part.refLists),
      lfs: await writer.putLfsList(lfs),
    });
  }
  return encodeWithChecksum({
    ...manifest,
    checksum: undefined,
    encryption: recipients.encryption,
    omitted:
      manifest.omitted &&
      stored.omit
        ?.filter((pattern) => manifest.omitted?.includes(shortDigest(pattern, stored.salt)))
        .map((pattern) => shortDigest(pattern, state.salt))
        .sort(),
    files: await files.compressed(writer, manifest.files),
    logs: await compressed(manifest.logs),
    state: await writer.putJson(state, stateSchema),
    parts,
  });
}

/** The object ids that stand anywhere in these archives of reflogs. */
async function idsIn(from: StoredRepository, logs: DataFile[]): Promise<string[]> {
  const ids: string[][] = [];
  for (const log of logs)
    ids.push((await collect(from.readData(log))).toString("latin1").match(/[0-9a-f]{40,64}/g) ?? []);
  return ids.flat();
}

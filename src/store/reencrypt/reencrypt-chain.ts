/** Re-encrypts a chain of bundles, and rewrites the unencrypted records that say what the chain holds. */
import { encodeHeader } from "../../format/bundle/header.js";
import { readBundle, readBundleHeader } from "../../format/bundle/reader.js";
import type { BundleDescription } from "../records/description.js";
import type { Coverage, Part } from "../records/manifest.js";
import { FIRST_TIP, saltedFirstTip, saltedId } from "../records/salt.js";
import { idsOfRefs, type PartState } from "../records/state.js";
import type { DataWriter } from "../repositories/data-writer.js";
import { DamagedFile, orDamage } from "../repositories/stored-repository.js";
import type { ReencryptedFiles } from "./reencrypted-files.js";

export interface OriginalChain {
  part: Part;
  state: PartState;
  /** The salt of the original snapshot, or `null` if that snapshot is in the clear. */
  oldSalt: Buffer | null;
  /** Reads the object ids in the snapshot's reflogs. */
  loggedIds(): Promise<string[]>;
}

export async function reencryptChain(
  files: ReencryptedFiles,
  writer: DataWriter,
  original: OriginalChain,
): Promise<Pick<Part, "bundles" | "coverage">> {
  const { part } = original;
  const { from, recipients } = files;
  // An encrypted snapshot does not show which submodule commits its history names.
  const { gitlinks, ...coverage } = await from.readCoverage(part);
  const inherited = (writer.format.mergesChains ? coverage.inherited : undefined) ?? part.bundles.length;
  const bundles = await files.map([...part.bundles.entries()], ([i, bundle]) =>
    files.bundle(writer, bundle, () =>
      i < inherited ? from.readData(bundle) : withSalt(from.readData(bundle), recipients.salt),
    ),
  );
  const described = [...bundles.keys()].slice(inherited);
  const lacking = (
    await files.map(described, async (i) => ((await files.isDescribed(bundles[i])) ? [] : [i]))
  ).flat();
  const needsTips = lacking.length > 0 || coverage.tips.length > 0;
  const descriptions = await files.map(needsTips ? described : [], (i) =>
    orDamage(from.readDescription(part.bundles[i])),
  );
  const sound = descriptions.filter((each): each is BundleDescription => !(each instanceof DamagedFile));
  const shown = needsTips ? await tipsToShow(original, coverage, sound, recipients.salt) : String;

  await files.map(lacking, async (i) => {
    const description = descriptions[i - inherited];
    // A snapshot restores without its bundles' descriptions, so a damaged description does not stop the copy.
    if (description instanceof DamagedFile)
      return files.job.findings.add(
        "damaged-store-file",
        description.key,
        `${description.message}, and was not copied`,
      );
    const realIds = original.oldSalt ? await tipsInHeader(from.readData(part.bundles[i])) : description.tips;
    const tips = description.tips.map((tip, n) =>
      tip === (realIds[n] ?? tip) ? shown(tip) : saltedId(recipients.salt, realIds[n]),
    );
    const rewritten = { ...description, checksum: undefined, bundle: bundles[i], tips };
    // The hint comes first, as a later run passes over a bundle that has its description.
    if (coverage.root) await writer.hints?.addBundle(coverage.root, rewritten);
    await writer.putDescription(rewritten);
  });
  const record: Coverage = { ...coverage, tips: coverage.tips.map(shown) };
  return { bundles, coverage: await writer.putCoverage(record) };
}

/** Yields a bundle of format 2 with `salt` in the name of its first tip. */
async function* withSalt(bundle: AsyncIterable<Buffer>, salt: Buffer): AsyncGenerator<Uint8Array> {
  for await (const message of readBundle(bundle)) {
    if (message.kind === "bytes") yield message.bytes;
    else {
      const refs = message.header.refs.map(({ name, id }) => ({
        name: name === FIRST_TIP || name.startsWith(`${FIRST_TIP}-`) ? saltedFirstTip(salt) : name,
        id,
      }));
      yield* encodeHeader({ ...message.header, refs });
    }
  }
}

/** The real ids of a bundle's tips, in the order of its description, in which some may be salted. */
async function tipsInHeader(bundle: AsyncIterable<Buffer>): Promise<string[]> {
  const ids: string[] = [];
  for (const { name, id } of (await readBundleHeader(bundle)).refs)
    ids[Number.parseInt(name.slice(name.lastIndexOf("/") + 1), 10)] = id;
  return ids;
}

/**
 * Returns a function that gives the form in which the target may show a tip. The id of a staged blob must be salted,
 * since it would confirm a guess at the file.
 */
async function tipsToShow(
  { state, oldSalt, loggedIds }: OriginalChain,
  coverage: Coverage,
  descriptions: BundleDescription[],
  salt: Buffer,
): Promise<(tip: string) => string> {
  const staged = new Map((state.staged ?? []).map((id) => [oldSalt ? saltedId(oldSalt, id) : id, id]));
  const hasIndex = state.workTree !== null || state.hasIndex || state.otherHeads.length > 0;
  if (oldSalt || !hasIndex)
    return (tip) => (staged.has(tip) ? saltedId(salt, staged.get(tip) as string) : tip);
  // A store in the clear does not record which tips were staged for an earlier snapshot, which may be forgotten by now.
  // So every tip is salted unless it is known to be something else. A commit that is salted without need only keeps a
  // later backup from building on that commit.
  const others = new Set([
    coverage.root,
    ...idsOfRefs([...state.refs, ...state.otherHeads]),
    ...state.held,
    ...descriptions.flatMap(({ prerequisites, ancestors }) => [...prerequisites, ...ancestors]),
    ...(await loggedIds()),
  ]);
  return (tip) => (others.has(tip) && !staged.has(tip) ? tip : saltedId(salt, tip));
}

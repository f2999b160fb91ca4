import type { BundleRef } from "../../../format/bundle/header.js";
import type { DataFile } from "../../../store/records/manifest.js";
import type { VerifiedBundle } from "../objects/source-objects.js";
import type { ChainRequest } from "./chain.js";

/** Dumps into a staged file, and proves that file before it is stored. */
export async function writeBundle(
  { writer, objects, refsAsRead }: ChainRequest,
  refs: BundleRef[],
  exclude: string[],
  kind: "private" | "shared",
): Promise<VerifiedBundle & { file: DataFile }> {
  let found!: VerifiedBundle;
  const file = await writer.putBundle(
    (write) => objects.writeBundle({ kind: "selection", refs, exclude, refsAsRead }, write),
    kind,
    async (path) => {
      found = await objects.verifyBundle(path, exclude.length > 0);
    },
  );
  return { file, ...found };
}

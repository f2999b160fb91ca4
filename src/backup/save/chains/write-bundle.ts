import type { BundleRef } from "../../../format/bundle/header.js";
import type { DataFile } from "../../../store/records/manifest.js";
import type { VerifiedBundle } from "../objects/source-objects.js";
import type { ChainRequest } from "./chain.js";

/** Stores a bundle of `refs` without the history of `exclude`. No bundle is stored before it has been verified. */
export async function writeBundle(
  { writer, objects, refsAsRead }: ChainRequest,
  refs: BundleRef[],
  exclude: string[],
  kind: "private" | "shared",
): Promise<VerifiedBundle & { file: DataFile }> {
  // A server's pack was verified as it arrived.
  if (objects.kind === "pack")
    return {
      file: await writer.putBundle((write) => objects.copyAsBundle(refs, write), kind),
      ...objects.verified,
    };
  let verified!: VerifiedBundle;
  const file = await writer.putBundle(
    (write) => objects.writeBundle({ kind: "selection", refs, exclude, refsAsRead }, write),
    kind,
    async (path) => {
      verified = await objects.verifyBundle(path, exclude.length > 0);
    },
  );
  return { file, ...verified };
}

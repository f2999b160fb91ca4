/** A repository's issues and releases are saved as a repository of their own, usually under the name `NAME+metadata`. */
import type { Store } from "../backends/store.js";
import { StoredRepository } from "./stored-repository.js";

/**
 * The name under which the metadata of the repository `name` is saved, or would be. Only a manifest says what is
 * metadata, so if an ordinary repository has the usual name, `_` is added until the name is free.
 */
export async function metadataNameOf(
  store: Store,
  name: string,
): Promise<{ name: string; isSaved: boolean }> {
  for (let candidate = `${name}+metadata`; ; candidate += "_") {
    const repository = new StoredRepository(store, candidate);
    const last = await repository.lastManifest();
    if (!last || last.metadata?.of === name) return { name: candidate, isSaved: last !== undefined };
  }
}

/** The repository whose metadata a name suggests. That is all there is to go by if no manifest can be read. */
export function repositoryOfMetadataName(name: string): string | undefined {
  return /^(.+)\+metadata_*$/.exec(name)?.[1];
}

/** Reads and writes the small JSON files below `catalog`. */
import type { GenericSchema } from "valibot";
import { hasCode } from "../../base/core/errors.js";
import { checkListSize, collect, type Durability, putBytes, type Store } from "../backends/store.js";
import { encodeJson, parseJson } from "../records/json.js";
import { CATALOG } from "../records/marker.js";

/**
 * Reads a JSON file of the catalog. Returns `undefined` if the file is missing, and the result of `ifDamaged` if it
 * is damaged.
 */
export async function readCatalogFile<T>(
  store: Store,
  key: string,
  schema: GenericSchema<T>,
  ifDamaged: (place: string) => T | undefined,
): Promise<T | undefined> {
  try {
    return parseJson(
      await collect(store.read(key), (size) => checkListSize(size, store.describe(key))),
      schema,
    );
  } catch (error) {
    if (!hasCode(error, "NOT_FOUND", "DAMAGED")) throw error;
    return error.code === "DAMAGED" ? ifDamaged(store.describe(key)) : undefined;
  }
}

export function putCatalogFile(
  store: Store,
  key: string,
  value: unknown,
  durability?: Durability,
): Promise<void> {
  return putBytes(store, key, encodeJson(value), CATALOG, durability);
}

import * as v from "valibot";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { isSystemFolder } from "../../base/fs/system-folders.js";
import { putBytes, readSmall, type Store } from "../backends/store.js";
import { countSchema, encodeJson, parseJson } from "./json.js";

export const FORMAT = 1;
export const MARKER = "gitbale.json";
export const REPOSITORIES = "repositories";
export const CATALOG = "catalog";

const markerSchema = v.object({ store: v.literal("gitbale"), format: v.pipe(countSchema, v.minValue(1)) });

/** A store's format, which is one that this release knows, or why its marker does not say. */
type Marker = number | "missing" | "damaged";

export function newerFormat(where: string, format: number): GitbaleError {
  return new GitbaleError(
    "UNSUPPORTED",
    `${where} has store format ${format}, and this gitbale knows only format ${FORMAT}; upgrade it`,
  );
}

/** Returns what is wrong with a store's marker, if anything. Each manifest has its format too, so reading can go on. */
export async function checkMarker(store: Store): Promise<string | undefined> {
  const marker = await readMarker(store);
  if (typeof marker === "number") return undefined;
  if (marker === "missing" && (await store.list(REPOSITORIES)).folders.length === 0) {
    throw new GitbaleError("NOT_FOUND", `${store.describe()} is not a gitbale store: it has no ${MARKER}`);
  }
  return `${store.describe(MARKER)} is ${marker}`;
}

/** Makes a store of an empty place, or mends a store's marker. Says whether the store is new. An older format stays as it is. */
export async function ensureMarker(store: Store, warn: (message: string) => void): Promise<boolean> {
  const marker = await readMarker(store);
  if (typeof marker === "number") return false;
  const { files, folders } = await store.list("");
  const others = [...files.map(({ name }) => name), ...folders].filter(
    (name) => !/^(\.|(desktop\.ini|Thumbs\.db)$)/i.test(name) && !isSystemFolder(name),
  );
  // The marker may be another backup's, made since we looked.
  if (marker === "missing" && others.includes(MARKER)) return ensureMarker(store, warn);
  if (others.some((name) => ![MARKER, REPOSITORIES, CATALOG].includes(name))) {
    throw new GitbaleError(
      "REFUSED",
      `${store.describe()} has other files and is not a gitbale store; name an empty folder`,
    );
  }
  if (others.length > 0) warn(`${store.describe(MARKER)} was ${marker}, and was written again`);
  await putBytes(store, MARKER, encodeJson({ store: "gitbale", format: FORMAT }), "");
  return others.length === 0;
}

async function readMarker(store: Store): Promise<Marker> {
  let bytes: Buffer;
  try {
    bytes = await readSmall(store, MARKER);
  } catch (error) {
    if (hasCode(error, "NOT_FOUND")) return "missing";
    throw error;
  }
  // Before the schema: a later format's marker must never be taken for damage, and written over.
  const stated = Number(/"format"\s*:\s*(\d+)/.exec(bytes.toString("latin1"))?.[1]);
  if (stated > FORMAT) throw newerFormat(store.describe(MARKER), stated);
  try {
    return parseJson(bytes, markerSchema).format;
  } catch (error) {
    if (hasCode(error, "DAMAGED")) return "damaged";
    throw error;
  }
}

import * as v from "valibot";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Findings } from "../../base/findings/findings.js";
import { isSystemFolder } from "../../base/fs/system-folders.js";
import { collect, mapRequests, putBytes, readSmall, type Sink, type Store } from "../backends/store.js";
import { NEWEST_FORMAT } from "./formats.js";
import { countSchema, encodeJson, parseJson } from "./json.js";

/** The file at the top of a store, which says that the place is a store and which format it has. */
export const MARKER = "gitbale.json";
export const REPOSITORIES = "repositories";
export const CATALOG = "catalog";
export const SHARED = "shared";
export const KEYS = "keys";

const markerSchema = v.object({ store: v.literal("gitbale"), format: v.pipe(countSchema, v.minValue(1)) });

/** The format that a store's marker states, or the reason why the marker cannot be read. */
type Marker = number | "missing" | "damaged";

export function newerFormat(where: string, format: number): GitbaleError {
  return new GitbaleError(
    "UNSUPPORTED",
    `${where} has store format ${format}, and this gitbale knows none above ${NEWEST_FORMAT.version}; upgrade it`,
  );
}

/**
 * Returns a message if a store's marker is missing or damaged, and throws if the place is no store. Reading can go on
 * without a marker, since each manifest states its format too.
 */
export async function checkMarker(store: Store): Promise<string | undefined> {
  const marker = await readMarker(store);
  if (typeof marker === "number") return undefined;
  if (marker === "missing" && (await store.list(REPOSITORIES)).folders.length === 0) {
    throw new GitbaleError("NOT_FOUND", `${store.describe()} is not a gitbale store: it has no ${MARKER}`);
  }
  return `${store.describe(MARKER)} is ${marker}`;
}

/** The format of a store that `checkMarker` has passed. */
export async function formatOf(store: Store): Promise<number> {
  const marker = await readMarker(store);
  return typeof marker === "number" ? marker : formatOfContents(store);
}

/**
 * Works out the format of a store that has lost its marker file. In doubt it returns 1, since older releases would
 * refuse the store if the guess were too high.
 */
async function formatOfContents(store: Store): Promise<number> {
  // Format 2 brought the shared folder.
  if ((await store.list(SHARED)).folders.length > 0) return 2;
  const formats = await mapRequests(store, (await store.list(REPOSITORIES)).folders, async (name) => {
    const folder = `${REPOSITORIES}/${name}/snapshots`;
    const newest = (await store.list(folder)).files
      .map((file) => file.name)
      .sort()
      .at(-1);
    const start = newest && (await collect(store.read(`${folder}/${newest}`, { end: 64 })));
    return (start && statedFormat(start)) || 1;
  });
  return formats.includes(2) ? 2 : 1;
}

/**
 * Writes the marker file. Its exact bytes must not change, since the release that knows only format 1 compares the file
 * byte for byte.
 */
export function writeMarker(store: Sink, format: number): Promise<void> {
  return putBytes(store, MARKER, encodeJson({ store: "gitbale", format }), "");
}

/**
 * Turns an empty folder or S3 prefix into a store of `newFormat`, or rewrites a store's missing or damaged marker file.
 * Returns the store's format.
 */
export async function ensureMarker(
  store: Store,
  findings: Findings,
  newFormat = NEWEST_FORMAT.version,
): Promise<number> {
  let marker = await readMarker(store);
  if (typeof marker === "number") return marker;
  const { files, folders } = await store.list("");
  const others = [...files.map(({ name }) => name), ...folders].filter(
    (name) => !/^(\.|(desktop\.ini|Thumbs\.db)$)/i.test(name) && !isSystemFolder(name),
  );
  // Another backup may have written the marker since the first read, so it is read once more. A loop might never end:
  // if a folder has the marker's name, the name is listed but can never be read.
  if (marker === "missing" && others.includes(MARKER)) marker = await readMarker(store);
  if (typeof marker === "number") return marker;
  if (others.some((name) => ![MARKER, REPOSITORIES, CATALOG, SHARED, KEYS].includes(name))) {
    throw new GitbaleError(
      "REFUSED",
      `${store.describe()} has other files and is not a gitbale store; name an empty folder`,
    );
  }
  const format = others.length === 0 ? newFormat : await formatOfContents(store);
  await writeMarker(store, format);
  if (others.length > 0)
    findings.add(
      "damaged-store-file",
      MARKER,
      `${store.describe(MARKER)} was ${marker}, and was written again`,
    );
  return format;
}

function statedFormat(bytes: Buffer): number {
  return Number(/"format"\s*:\s*(\d+)/.exec(bytes.toString("latin1"))?.[1]);
}

async function readMarker(store: Store): Promise<Marker> {
  let bytes: Buffer;
  try {
    bytes = await readSmall(store, MARKER);
  } catch (error) {
    if (hasCode(error, "NOT_FOUND")) return "missing";
    throw error;
  }
  // The format is checked before the schema, so that a newer release's marker is never taken for damaged and
  // overwritten.
  const stated = statedFormat(bytes);
  if (stated > NEWEST_FORMAT.version) throw newerFormat(store.describe(MARKER), stated);
  try {
    return parseJson(bytes, markerSchema).format;
  } catch (error) {
    if (hasCode(error, "DAMAGED")) return "damaged";
    throw error;
  }
}

import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { putBytes, readSmall, type Store } from "../backends/store.js";

export const FORMAT = 1;
export const MARKER = "gitbale.json";
export const REPOSITORIES = "repositories";

const MARKER_TEXT = `{"store":"gitbale","format":${FORMAT}}\n`;

export function newerFormat(where: string, format: number): GitbaleError {
  return new GitbaleError(
    "UNSUPPORTED",
    `${where} has store format ${format}, and this gitbale knows only format ${FORMAT}; upgrade it`,
  );
}

/** Returns what is wrong with a store's marker, if anything. Each manifest has its format too, so reading can go on. */
export async function checkMarker(store: Store): Promise<string | undefined> {
  const text = await readMarker(store);
  if (text === MARKER_TEXT) return undefined;
  if (text === undefined && (await store.list(REPOSITORIES)).folders.length === 0) {
    throw new GitbaleError("NOT_FOUND", `${store.describe()} is not a gitbale store: it has no ${MARKER}`);
  }
  return `${store.describe(MARKER)} is ${text === undefined ? "missing" : "damaged"}`;
}

/** Makes a store of an empty place, or mends a store's marker. Says whether the store is new. */
export async function ensureMarker(store: Store, warn: (message: string) => void): Promise<boolean> {
  const text = await readMarker(store);
  if (text === MARKER_TEXT) return false;
  const { files, folders } = await store.list("");
  const others = [...files.map(({ name }) => name), ...folders].filter(
    (name) => !/^(\.|lost\+found$)/.test(name),
  );
  // The marker may be another backup's, made since we looked.
  if (text === undefined && others.includes(MARKER)) return ensureMarker(store, warn);
  if (others.some((name) => name !== MARKER && name !== REPOSITORIES)) {
    throw new GitbaleError(
      "REFUSED",
      `${store.describe()} has other files and is not a gitbale store; name an empty folder`,
    );
  }
  if (others.length > 0)
    warn(
      `${store.describe(MARKER)} was ${text === undefined ? "missing" : "damaged"}, and was written again`,
    );
  await putBytes(store, MARKER, Buffer.from(MARKER_TEXT), "");
  return others.length === 0;
}

async function readMarker(store: Store): Promise<string | undefined> {
  let text: string;
  try {
    text = (await readSmall(store, MARKER)).toString("latin1");
  } catch (error) {
    if (hasCode(error, "NOT_FOUND")) return undefined;
    throw error;
  }
  const format = Number(/"format"\s*:\s*(\d+)/.exec(text)?.[1]);
  if (format > FORMAT) throw newerFormat(store.describe(MARKER), format);
  return text;
}

/**
 * Refs and reflogs are long lists that change little between backups. So they are stored in pieces, and a piece that
 * stays the same is stored once. The split is content-defined chunking: a checksum of each item decides whether a piece
 * ends there, so an insertion leaves the other pieces unchanged.
 */
import { crc32 } from "node:zlib";
import { encodeText } from "../../../base/core/byte-text.js";
import { groupBy } from "../../../base/core/grouping.js";
import { namespaceOf } from "../../../format/refs/names.js";
import { mapRequests } from "../../../store/backends/store.js";
import { TarWriter } from "../../../store/backends/tar.js";
import type { DataFile } from "../../../store/records/manifest.js";
import { refListSchema, type SavedRef } from "../../../store/records/state.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";

/** The refs of a namespace such as `refs/tags/` stay in the snapshot's state file if there are at most this many. */
const FEW_REFS = 32;
const SHORTEST_PIECE = 32;

/**
 * Splits a list into pieces whose average length grows with the square root of the list's length. Shorter pieces
 * would make each manifest long, and longer pieces would make each change costly.
 */
function inPieces<T>(items: T[], bytesOf: (item: T) => Uint8Array): T[][] {
  const length = Math.max(SHORTEST_PIECE, 2 ** Math.floor(Math.log2(4 * Math.sqrt(items.length))));
  const pieces: T[][] = [[]];
  for (const item of items) {
    const piece = pieces[pieces.length - 1];
    piece.push(item);
    if (piece.length >= length / 4 && crc32(bytesOf(item)) % length === 0) pieces.push([]);
  }
  return pieces.filter((piece) => piece.length > 0);
}

/**
 * Stores the refs of large namespaces in files of their own. Returns those files, and the other refs, which stay in
 * the state file.
 */
export async function saveRefLists(
  writer: DataWriter,
  refs: SavedRef[],
): Promise<{ refs: SavedRef[]; refLists?: DataFile[] }> {
  if (!writer.format.splitsLists) return { refs };
  const namespaces = groupBy(refs, ({ name }) => namespaceOf(name));
  const isAmongMany = ({ name }: SavedRef): boolean =>
    name !== "HEAD" && (namespaces.get(namespaceOf(name))?.length ?? 0) > FEW_REFS;
  const pieces = inPieces(refs.filter(isAmongMany), ({ name }) => encodeText(name));
  if (pieces.length === 0) return { refs };
  return {
    refs: refs.filter((ref) => !isAmongMany(ref)),
    refLists: await mapRequests(writer.sink, pieces, (piece) => writer.putJson(piece, refListSchema)),
  };
}

interface LogLine {
  path: string;
  time: number;
  bytes: Buffer;
}

/**
 * Merges the lines of all reflogs in order of time, and stores them in pieces. New lines come last, so earlier pieces
 * stay the same. `logs` are keyed by their paths below the main Git folder.
 */
export async function saveLogs(
  writer: DataWriter,
  logs: Map<string, Buffer>,
): Promise<DataFile[] | undefined> {
  const lines = [...logs].flatMap(([path, log]) => linesOf(path, log)).sort((a, b) => a.time - b.time);
  if (lines.length === 0) return undefined;
  const pieces = inPieces(lines, ({ path, bytes }) => Buffer.concat([encodeText(path), bytes]));
  return mapRequests(writer.sink, pieces, (piece) =>
    writer.putCompressed(async (write) => {
      const byPath = new Map<string, Buffer[]>(piece.map(({ path }) => [path, []]));
      for (const { path, bytes } of piece) byPath.get(path)?.push(bytes);
      const tar = new TarWriter(write);
      for (const [name, parts] of byPath) {
        const bytes = Buffer.concat(parts);
        await tar.add({ name, type: "file", mode: 0o644, size: bytes.length }, [bytes]);
      }
      await tar.finish();
    }),
  );
}

/**
 * Splits a reflog into lines. A line's `time` is raised to that of the line before if it is lower, so that sorting by
 * time keeps the reflog's order. An empty reflog gives one empty line.
 */
function linesOf(path: string, log: Buffer): LogLine[] {
  const lines: LogLine[] = [];
  let time = 0;
  let start = 0;
  do {
    const bytes = log.subarray(start, log.indexOf("\n", start) + 1 || log.length);
    time = Math.max(time, Number(/> (\d{1,15}) /.exec(bytes.toString("latin1"))?.[1] ?? 0));
    lines.push({ path, time, bytes });
    start += bytes.length;
  } while (start < log.length);
  return lines;
}

import { Deflater } from "../../base/bytes/deflate.js";
import { compareText, encodeText } from "../../base/core/byte-text.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { groupBy } from "../../base/core/grouping.js";
import { complete } from "../../base/core/work.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import { checkedBlocks, startObjectHash } from "../../format/object/id.js";
import { COMMIT, type ObjectStream, TREE } from "../../format/object/types.js";
import type { Version } from "../../inspect/diff/changes.js";
import { writeLooseObject } from "../../repository/gitdir/loose-writer.js";
import { FOLDER, type TreeEntry } from "../../repository/objects/trees.js";
import type { GotRepository } from "./got-repository.js";
import { comparePaths, joinPaths } from "./paths.js";

let deflater: Deflater | undefined;

export function idOfObject({ git }: GotRepository, { type, size, blocks }: ObjectStream): string {
  const hasher = startObjectHash(git.hash, type, size);
  for (const block of blocks) hasher.update(block);
  return hasher.digest("hex");
}

/** Wraps an object's data, which is already in memory, as an `ObjectStream`. */
export function whole(type: number, data: Buffer): ObjectStream {
  return { type, size: data.length, blocks: [data] };
}

/**
 * Stores an object and returns its id. `open` is called once to hash the content, and again to write it if it is new.
 */
export function storeObject(repository: GotRepository, open: () => ObjectStream): string {
  const { git } = repository;
  const hex = idOfObject(repository, open());
  if (freshen(repository, hex)) return hex;
  const object = open();
  deflater ??= new Deflater();
  try {
    complete(
      writeLooseObject(
        git,
        hex,
        { ...object, blocks: checkedBlocks(git.hash, object, Buffer.from(hex, "hex")) },
        deflater,
      ),
    );
  } catch (error) {
    throw hasCode(error, "DAMAGED")
      ? new GitbaleError("CHANGED", "a file changed while it was read; try again")
      : error;
  }
  git.objects.loose.refresh();
  return hex;
}

export function storeBytes(repository: GotRepository, type: number, data: Buffer): string {
  return storeObject(repository, () => whole(type, data));
}

/**
 * If an object exists, sets its file's modification time to now and returns true. Git does this too when it reuses an
 * object, because an old unreachable object could be pruned at any moment.
 */
function freshen({ git: { fs, objects } }: GotRepository, hex: string): boolean {
  const pack = objects.packList.packs[objects.locate(Buffer.from(hex, "hex"))];
  // Touching a cruft pack would not help, because such a pack records a separate time for each object.
  const isCruft = pack && unlessItFails(() => fs.statSync(pack.path.replace(/pack$/, "mtimes")));
  const path = pack && !isCruft ? pack.path : objects.loose.pathOf(hex);
  const now = Date.now() / 1000;
  return path !== undefined && unlessItFails(() => [fs.utimesSync(path, now, now)]) !== undefined;
}

export function storeTree(repository: GotRepository, entries: TreeEntry[]): string {
  const key = ({ name, mode }: TreeEntry): string => (mode === FOLDER ? `${name}/` : name);
  const parts = entries
    .toSorted((a, b) => compareText(key(a), key(b)))
    .flatMap(({ name, mode, id }) => [encodeText(`${mode.toString(8)} ${name}\0`), Buffer.from(id, "hex")]);
  return storeBytes(repository, TREE, Buffer.concat(parts));
}

/** Changes to a tree. Each path maps to its new version, or to `undefined` to delete it. */
export type TreeEdits = Map<string, Version | undefined>;

/**
 * Stores a copy of a tree with `edits` applied. It calls `done` for each edited path, in the order that Got prints
 * them.
 */
export function editTree(
  repository: GotRepository,
  root: string,
  edits: TreeEdits,
  done: (path: string) => void,
): string {
  const edit = (id: string | undefined, folder: string, paths: string[]): TreeEntry[] => {
    const entries = new Map(repository.entriesOf(id).map((entry) => [entry.name, entry]));
    const byName = groupBy(paths, (path) => path.slice(folder ? folder.length + 1 : 0).split("/", 1)[0]);
    const added = [...byName.keys()].filter((name) => !entries.has(name));
    for (const name of [...added, ...[...entries.keys()].filter((each) => byName.has(each))]) {
      const path = joinPaths(folder, name);
      const old = entries.get(name);
      const below = (byName.get(name) as string[]).filter((each) => each !== path);
      const file = edits.has(path) ? edits.get(path) : old?.mode === FOLDER ? undefined : old;
      if (edits.has(path)) done(path);
      const inner =
        old?.mode === FOLDER || below.length > 0
          ? edit(old?.mode === FOLDER ? old.id : undefined, path, below)
          : [];
      if (file && inner.length > 0)
        throw new GitbaleError(
          "REFUSED",
          `${path} would be both a file and a folder; commit its removal too`,
        );
      if (file) entries.set(name, { ...file, name });
      else if (inner.length > 0) entries.set(name, { name, mode: FOLDER, id: storeTree(repository, inner) });
      else entries.delete(name);
    }
    return [...entries.values()];
  };
  return storeTree(repository, edit(root, "", [...edits.keys()].sort(comparePaths)));
}

export interface CommitText {
  /** The author and the committer each have the form `Name <address> seconds zone`. */
  author: string;
  committer: string;
  message: string;
  encoding?: string;
}

export function storeCommit(
  repository: GotRepository,
  tree: string,
  parents: string[],
  text: CommitText,
): string {
  if (text.message.includes("\0")) throw new GitbaleError("REFUSED", "a log message cannot hold a zero byte");
  const lines = [
    `tree ${tree}`,
    ...parents.map((parent) => `parent ${parent}`),
    `author ${text.author}`,
    `committer ${text.committer}`,
    ...(text.encoding ? [`encoding ${text.encoding}`] : []),
  ];
  return storeBytes(repository, COMMIT, encodeText(`${lines.join("\n")}\n\n${text.message.trim()}\n`));
}

/** Appends the current time to `Name <address>`. As in Got, the zone is always UTC. */
export function signedNow(person: string): string {
  return `${person} ${Math.floor(Date.now() / 1000)} +0000`;
}

import { join } from "node:path";
import { readFile } from "../../base/fs/file-system.js";
import { type RefValue, resolveRef, type SkippedRef } from "../../format/refs/ref-store.js";
import { CommitGraph } from "../objects/commit-graph.js";
import type { ObjectStore } from "../objects/object-store.js";
import { readGotFile } from "./discovery.js";
import { findLfsFile } from "./lfs.js";
import type { Repository } from "./repository.js";

/** A repository, bundle or snapshot, as seen by code that only reads history. The job that opened it closes it. */
export interface ReadSource {
  /** The name of the source in messages. */
  label: string;
  /** The source's own folder, if it has one, such as a repository's Git folder. */
  home?: string;
  refs: ReadonlyMap<string, RefValue>;
  /** The refs that cannot be read, each with the reason. */
  brokenRefs: SkippedRef[];
  /** The commit to use when the user names none. */
  head: string | undefined;
  /** Commits whose parents a shallow clone lacks. */
  shallow: ReadonlySet<string>;
  /** Whether the source leaves objects out on purpose, as a partial clone does. */
  isPartial: boolean;
  /** Set for a snapshot that was taken with its work trees' uncommitted work. */
  hasUncommittedWork?: boolean;
  /** For a Got work tree: the commit that `:base` names. `baseBranch` is the branch that the work tree follows. */
  base?: string;
  baseBranch?: string;
  readGotFileIndex?(): Buffer | undefined;

  /** Reads the source again, to pick up changes. Absent if the source cannot change. */
  reread?(): ReadSource;
  /** Opens the objects. Call it at most once. It is a separate step because a bundle may have to be indexed first. */
  openObjects(): Promise<ObjectStore>;
  /** Opens the source's commit-graph. Absent if the source can have none, or if Git would not use it. */
  openGraph?(): CommitGraph;
  /**
   * Fetches the LFS files with these ids, and returns the local path of each that the source has. Absent if the source
   * has no LFS files to fetch.
   */
  fetchLfs?(ids: string[]): Promise<Map<string, string>>;
  /** Returns the path of an LFS file. A source whose LFS files are already on this disk has this and not `fetchLfs`. */
  findLfs?(id: string): string | undefined;
}

/** Presents a repository as a `ReadSource`, with its refs as they are at the time of the call. */
export function repositorySource(repository: Repository): ReadSource {
  const { values, broken } = repository.refs.read();
  repository.adviser.noteBrokenRefs(broken);
  const { fs, gotWorkTree } = repository;
  const inGotFolder = (name: string): string | undefined => gotWorkTree && readGotFile(fs, gotWorkTree, name);
  const shallow = repository.shallowCommits();
  return {
    label: repository.commonDir,
    home: repository.commonDir,
    refs: values,
    brokenRefs: broken,
    head: resolveRef(values, "HEAD"),
    shallow: new Set(Array.from({ length: shallow.count }, (_, number) => shallow.hex(number))),
    isPartial: repository.partialFilters() !== undefined,
    base: inGotFolder("base-commit"),
    baseBranch: inGotFolder("head-ref"),
    readGotFileIndex: gotWorkTree ? () => readFile(fs, join(gotWorkTree, ".got", "file-index")) : undefined,
    reread() {
      repository.objects.refresh();
      return repositorySource(repository);
    },
    openObjects: async () => repository.objects,
    openGraph:
      shallow.count === 0 && repository.config.isOn("core.commitgraph") !== false
        ? () => new CommitGraph(repository.fs, repository.objects.folders[0], repository.hash)
        : undefined,
    findLfs: (id) => findLfsFile(repository, id),
  };
}

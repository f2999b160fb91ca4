import { join } from "node:path";
import { readFile } from "../../base/fs/file-system.js";
import { type RefValue, resolveRef, type SkippedRef } from "../../format/refs/ref-store.js";
import { CommitGraph } from "../objects/commit-graph.js";
import type { ObjectStore } from "../objects/object-store.js";
import { readGotFile } from "./discovery.js";
import { findLfsFile } from "./lfs.js";
import type { Repository } from "./repository.js";

/** What a repository, a bundle and a snapshot have in common for a reader. Its job closes it. */
export interface ReadSource {
  /** How a message names it. */
  label: string;
  /** The folder that it lies in, if it has one to itself. */
  home?: string;
  refs: ReadonlyMap<string, RefValue>;
  /** What lies among the refs and cannot be read. */
  brokenRefs: SkippedRef[];
  /** The id that is meant where no commit is named. */
  head: string | undefined;
  /** Commits whose parents a shallow clone lacks. */
  shallow: ReadonlySet<string>;
  /** Whether it leaves objects out on purpose. */
  isPartial: boolean;
  /** Set for a snapshot that was taken with its work trees' uncommitted work. */
  hasUncommittedWork?: boolean;
  /** For a Got work tree, the commit that `:base` names, and the branch that leads on from it. */
  base?: string;
  baseBranch?: string;
  readGotFileIndex?(): Buffer | undefined;

  /** The same source as it is now. Absent if it cannot change. */
  reread?(): ReadSource;
  /** Apart from the refs, as a bundle may have to be indexed first. To be called once. */
  openObjects(): Promise<ObjectStore>;
  /** Absent unless it may have a commit-graph that Git would use. */
  openGraph?(): CommitGraph;
  /** Absent if it has no LFS files. Otherwise it gives the local paths of those that it has, by id. */
  fetchLfs?(ids: string[]): Promise<Map<string, string>>;
  /** In place of that, where they lie on this disk already. */
  findLfs?(id: string): string | undefined;
}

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

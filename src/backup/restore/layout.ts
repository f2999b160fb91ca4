import { join, posix, relative } from "node:path";
import type { SavedWorkTree } from "../../store/records/file-lists.js";
import { LINKED_WORK_TREES, OTHER_WORK_TREES, type PartState } from "../../store/records/state.js";

/** Where each part of a snapshot goes. */
export class Layout {
  /** The folder in which it is built. */
  readonly root: string;
  readonly isBare: boolean;
  readonly gitDir: string;
  /** Those that come back with their uncommitted work. */
  readonly workTrees: SavedWorkTree[];
  readonly #destination: string;

  /** `destination` is the real path that `root` will have in the end. */
  constructor(root: string, destination: string, isBare: boolean, workTrees: SavedWorkTree[]) {
    this.root = root;
    this.isBare = isBare;
    this.gitDir = isBare ? root : join(root, ".git");
    this.workTrees = workTrees;
    this.#destination = destination;
  }

  /** The submodules of a linked work tree that comes back go where Git looks for them. */
  gitDirOf({ path }: Pick<PartState, "path">): string {
    const modulesOf = ({ part, name }: SavedWorkTree): string =>
      `${posix.join(part, "modules", OTHER_WORK_TREES, name ?? "")}/`;
    const linked = this.workTrees.findLast((tree) => tree.name !== null && path.startsWith(modulesOf(tree)));
    return linked
      ? join(this.ownGitDirOf(linked), "modules", path.slice(modulesOf(linked).length))
      : join(this.gitDir, path);
  }

  /** The folder of a work tree's HEAD and index. */
  ownGitDirOf({ part, name }: SavedWorkTree): string {
    return join(this.gitDirOf({ path: part }), name === null ? "" : `worktrees/${name}`);
  }

  /** The folder of a work tree's files, if it has any. */
  topOf({ path, isOutside }: SavedWorkTree): string | undefined {
    return path === null
      ? undefined
      : join(isOutside ? join(this.gitDir, LINKED_WORK_TREES) : this.root, path);
  }

  /** Where a path below `root` will be in the end. */
  final(path: string): string {
    return join(this.#destination, relative(this.root, path));
  }
}

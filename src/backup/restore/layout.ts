import { join, posix, relative } from "node:path";
import type { SavedWorkTree } from "../../store/records/file-lists.js";
import { LINKED_WORK_TREES, OTHER_WORK_TREES, type PartState } from "../../store/records/state.js";

/** Works out the folder in which a restore puts the main repository, each submodule and each work tree. */
export class Layout {
  /** The folder in which the repository is built, before it is moved to its destination. */
  readonly root: string;
  readonly isBare: boolean;
  readonly gitDir: string;
  /** The saved work trees that are restored with their uncommitted work. */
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

  /**
   * The Git folder of the main repository or of a submodule. A submodule of a restored linked work tree goes below
   * `worktrees/NAME/modules`, where Git looks for it.
   */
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

  /** The folder of a work tree's files. There is none if only an index was saved. */
  topOf({ path, isOutside }: SavedWorkTree): string | undefined {
    return path === null
      ? undefined
      : join(isOutside ? join(this.gitDir, LINKED_WORK_TREES) : this.root, path);
  }

  /** The path that a file below `root` will have once the restore is moved to its destination. */
  finalPathOf(path: string): string {
    return join(this.#destination, relative(this.root, path));
  }
}

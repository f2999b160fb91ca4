import { join, relative } from "node:path";
import type { PartState, State } from "../../store/records/state.js";

/** Where each part of a snapshot goes. */
export class Layout {
  /** The folder in which it is built. */
  readonly root: string;
  readonly isBare: boolean;
  readonly gitDir: string;
  readonly #destination: string;

  /** `destination` is the real path that `root` will have in the end. */
  constructor(root: string, destination: string, { parts }: State, bare = false) {
    this.root = root;
    this.isBare = bare || parts[0].workTree === null;
    this.gitDir = this.isBare ? root : join(root, ".git");
    this.#destination = destination;
  }

  gitDirOf({ path }: Pick<PartState, "path">): string {
    return join(this.gitDir, path);
  }

  /** Where a path below `root` will be in the end. */
  final(path: string): string {
    return join(this.#destination, relative(this.root, path));
  }
}

/** The small files in which Git notes what it is in the middle of. No backup is recent enough to have them. */

import { join } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { readFile } from "../../base/fs/file-system.js";
import { COMMIT } from "../../format/object/types.js";
import type { ObjectPool } from "./objects/object-pool.js";
import { problemOf, type Repairs } from "./shared/repairs.js";
import type { DamagedWorkTree } from "./work-tree.js";

/** By the command whose state they are. */
const OPERATIONS = {
  merge: ["MERGE_HEAD"],
  "cherry-pick": ["CHERRY_PICK_HEAD"],
  revert: ["REVERT_HEAD"],
  rebase: ["merge", "apply"].flatMap((kind) =>
    ["onto", "orig-head", "head-name"].map((name) => `rebase-${kind}/${name}`),
  ),
};

/** What a rebase notes of the branch that it is on. */
const HEAD_NAME = /^((ref: *)?refs\/[^\0]*|detached HEAD)$/;

export function planStateFiles(pool: ObjectPool, workTree: DamagedWorkTree, repairs: Repairs): void {
  const { gitDir, prefix } = workTree;
  const {
    job,
    repository: { fs, hash, localConfig },
  } = pool;
  const isCommit = (id: string): boolean =>
    pool.isKept(Buffer.from(id, "hex")) &&
    pool.store.typeOf(Buffer.from(pool.store.peel(id) ?? id, "hex")) === COMMIT;
  const isSound = (bytes: Buffer | undefined): boolean =>
    !bytes ||
    HEAD_NAME.test(String(bytes).trim()) ||
    String(bytes)
      .trim()
      .split(/\s+/)
      .every((id) => isHexId(id, hash) && isCommit(id));
  const read = (name: string): Buffer | undefined => readFile(fs, join(gitDir, name));
  const seen = read("ORIG_HEAD");
  if (seen && !isHexId(String(seen).trim(), hash) && !String(seen).startsWith("ref:")) {
    repairs.note(join(gitDir, "ORIG_HEAD"), problemOf(seen, "it is damaged"), "set aside");
    repairs.rewrite({ path: join(gitDir, "ORIG_HEAD"), seen, content: undefined });
  }
  // Git leaves it so when its last setting is taken out.
  if (read("config.worktree")?.length === 0 && localConfig.isOn("extensions.worktreeconfig"))
    job.findings.add(
      "needs-attention",
      `${prefix}config.worktree`,
      `${prefix}config.worktree is empty; if it had settings, such as those of a sparse checkout, make them again`,
    );
  for (const [command, names] of Object.entries(OPERATIONS)) {
    const name = names.find((each) => !isSound(read(each)));
    if (!name) continue;
    if (name === "CHERRY_PICK_HEAD" || name === "REVERT_HEAD") {
      // Git takes these for refs, and has no command that deletes a ref which it cannot read.
      repairs.note(join(gitDir, name), problemOf(read(name), "it is damaged"), "set aside");
      repairs.rewrite({ path: join(gitDir, name), seen: read(name), content: undefined });
    }
    job.findings.add(
      "not-mended",
      prefix + name,
      `it is damaged, so the ${command} cannot go on; end the ${command}, which keeps your files`,
      {
        remedy: workTree.git(command, "--quit"),
      },
    );
  }
}

/**
 * Checks the files in which Git records an operation under way, such as `MERGE_HEAD`. No backup is recent enough to
 * replace them.
 */
import { join } from "node:path";
import { readFile } from "../../base/fs/file-system.js";
import { COMMIT } from "../../format/object/types.js";
import { damagedOperations, hasDamagedOrigHead } from "../../repository/integrity/operation-files.js";
import type { ObjectPool } from "./objects/object-pool.js";
import type { Repairs } from "./shared/repairs.js";
import type { DamagedWorkTree } from "./work-tree.js";

export function planStateFiles(pool: ObjectPool, workTree: DamagedWorkTree, repairs: Repairs): void {
  const { job, repository, store } = pool;
  const { gitDir, prefix } = workTree;
  const read = (name: string): Buffer | undefined => readFile(repository.fs, join(gitDir, name));
  const setAside = (name: string): void =>
    repairs.replace({ path: join(gitDir, name), seen: read(name), content: undefined }, "set aside");
  const isCommit = (id: string): boolean =>
    pool.isKept(Buffer.from(id, "hex")) && store.typeOf(Buffer.from(store.peel(id) ?? id, "hex")) === COMMIT;
  if (hasDamagedOrigHead(repository, gitDir)) setAside("ORIG_HEAD");
  // An empty `config.worktree` is reported but not replaced. It may be undamaged, since Git leaves the file empty when
  // its last setting is removed.
  if (read("config.worktree")?.length === 0 && repository.localConfig.isOn("extensions.worktreeconfig"))
    job.findings.add(
      "needs-attention",
      `${prefix}config.worktree`,
      `${prefix}config.worktree is empty; if it had settings, such as those of a sparse checkout, make them again`,
    );
  for (const { command, name } of damagedOperations(repository, gitDir, isCommit)) {
    // The mend itself sets aside `CHERRY_PICK_HEAD` and `REVERT_HEAD`, because Git treats them as refs and has no
    // command that deletes an unreadable ref.
    if (name === "CHERRY_PICK_HEAD" || name === "REVERT_HEAD") setAside(name);
    const message = `it is damaged, so the ${command} cannot go on; end the ${command}, which keeps your files`;
    job.findings.add("not-mended", prefix + name, message, { remedy: workTree.git(command, "--quit") });
  }
}

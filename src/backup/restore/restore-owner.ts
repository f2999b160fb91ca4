import { join } from "node:path";
import { systemPath } from "../../base/core/byte-text.js";
import { hasCode } from "../../base/core/errors.js";
import { permissionsOf } from "../../base/durable/ownership.js";
import { idOfAccount } from "../../base/fs/accounts.js";
import { exactStatusOf, typeOfFile } from "../../base/fs/exact-status.js";
import { linkStatusOf, listFolder } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Owner } from "../../store/records/state.js";
import type { Rebuilt } from "./rebuild.js";
import { refreshIndex } from "./restore-work-tree.js";

/**
 * As root, gives a rebuilt repository back to its owner, and warns wherever it ends up with another. A
 * `destination` that is another user's already keeps its owner, who gets what is put in it.
 */
export async function restoreOwner(
  job: Job,
  { layout, state, checkouts, uncommitted }: Rebuilt,
  destination: string,
): Promise<void> {
  const { fs } = job;
  const built = layout.root;
  const user = process.geteuid?.();
  const now = permissionsOf(fs, built);
  if (user === undefined || !now) return;
  const owner: Owner = state.owner ?? now;
  // As in tar, a name counts for more than a number.
  const former = {
    uid: idOfAccount(fs, "passwd", owner.user) ?? owner.uid,
    gid: idOfAccount(fs, "group", owner.group) ?? owner.gid,
  };
  const isTaken = user === 0 && now.uid !== 0;
  const { uid, gid } = isTaken ? now : former;
  // A folder comes after its content, so that its new owner cannot put a link in our way.
  const giveAll = async (path: string, withFolders: boolean): Promise<void> => {
    const status = exactStatusOf(fs, path);
    const isFolder = typeOfFile(status) === "directory";
    for (const name of isFolder ? listFolder(fs, path) : []) await giveAll(join(path, name), withFolders);
    if ((withFolders || !isFolder) && (status.uid !== BigInt(uid) || status.gid !== BigInt(gid)))
      fs.lchownSync?.(systemPath(path), uid, gid);
    await job.pause();
  };
  const mayGive = user === 0 || (now.uid === uid && process.getgroups?.().includes(gid));
  try {
    if (mayGive && (isTaken || now.uid !== uid || now.gid !== gid)) {
      await giveAll(built, false);
      // To Git, a file with a new owner is a changed one.
      for (const { gitDir, top, hash } of [...checkouts, ...uncommitted.filter(({ tree }) => !tree.isGot)])
        if (top) refreshIndex(fs, gitDir, top, hash);
      await giveAll(built, true);
      // An empty folder that exists, such as a mount point, is filled and not replaced.
      if (user === 0 && !isTaken && linkStatusOf(fs, destination))
        fs.lchownSync?.(systemPath(destination), uid, gid);
    }
  } catch (error) {
    if (!hasCode(error, "EPERM", "EINVAL", "ENOTSUP", "ENOSYS")) throw error;
  }
  const name = owner.user ?? former.uid;
  if (permissionsOf(fs, built)?.uid !== former.uid)
    job.findings.add(
      "restored-differently",
      destination,
      `the source's owner was ${name}, and the copy has another; root can give it back`,
      { remedy: ["chown", "-R", `${name}:${owner.group ?? former.gid}`, destination] },
    );
}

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
 * Gives a restored repository the owner and group of the original, as far as the current user is allowed to. Warns if
 * the owner ends up different. If root restores into a folder that belongs to another user, that user gets the
 * repository instead.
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
  // As in tar, the owner is looked up by the saved user name first. The saved numeric uid may belong to another account
  // on this machine.
  const former = {
    uid: idOfAccount(fs, "passwd", owner.user) ?? owner.uid,
    gid: idOfAccount(fs, "group", owner.group) ?? owner.gid,
  };
  const keepsFolderOwner = user === 0 && now.uid !== 0;
  const { uid, gid } = keepsFolderOwner ? now : former;
  // A folder changes owner after its content, so that the new owner cannot swap an entry for a symlink during the walk.
  const chownAll = async (path: string, withFolders: boolean): Promise<void> => {
    const status = exactStatusOf(fs, path);
    const isFolder = typeOfFile(status) === "directory";
    for (const name of isFolder ? listFolder(fs, path) : []) await chownAll(join(path, name), withFolders);
    if ((withFolders || !isFolder) && (status.uid !== BigInt(uid) || status.gid !== BigInt(gid)))
      fs.lchownSync?.(systemPath(path), uid, gid);
    await job.pause();
  };
  const mayChown = user === 0 || (now.uid === uid && process.getgroups?.().includes(gid));
  try {
    if (mayChown && (keepsFolderOwner || now.uid !== uid || now.gid !== gid)) {
      await chownAll(built, false);
      // The index records each file's owner, so without a refresh Git would take every file for changed.
      for (const { gitDir, top, hash } of [...checkouts, ...uncommitted.filter(({ tree }) => !tree.isGot)])
        if (top) refreshIndex(fs, gitDir, top, hash);
      await chownAll(built, true);
      // If the destination folder exists already, as a mount point does, the restore moves the files into it. So that
      // folder needs the new owner too.
      if (user === 0 && !keepsFolderOwner && linkStatusOf(fs, destination))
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

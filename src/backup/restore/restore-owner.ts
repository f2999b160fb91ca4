import { join } from "node:path";
import { systemPath } from "../../base/core/byte-text.js";
import { hasCode } from "../../base/core/errors.js";
import { permissionsOf } from "../../base/durable/ownership.js";
import { idOfAccount } from "../../base/fs/accounts.js";
import { linkStatusOf, listFolder } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Owner } from "../../store/records/state.js";

/**
 * As root, gives the repository in `built` back to its owner, and warns wherever it ends up with another. A
 * `destination` that is another user's already keeps its owner, who gets what is put in it.
 */
export async function restoreOwner(
  job: Job,
  owner: Owner,
  built: string,
  destination: string,
): Promise<void> {
  const { fs } = job;
  const user = process.geteuid?.();
  const now = permissionsOf(fs, built);
  if (user === undefined || !now) return;
  // As in tar, a name counts for more than a number.
  const uid = idOfAccount(fs, "passwd", owner.user) ?? owner.uid;
  const gid = idOfAccount(fs, "group", owner.group) ?? owner.gid;
  // A folder comes after its content, so that its new owner cannot put a link in our way.
  const giveAll = async (path: string): Promise<void> => {
    for (const name of linkStatusOf(fs, path)?.isDirectory() ? listFolder(fs, path) : [])
      await giveAll(join(path, name));
    fs.lchownSync?.(systemPath(path), uid, gid);
    await job.pause();
  };
  const mayGive = user === 0 ? now.uid === 0 : now.uid === uid && process.getgroups?.().includes(gid);
  try {
    if (mayGive && (now.uid !== uid || now.gid !== gid)) {
      await giveAll(built);
      // An empty folder that exists, such as a mount point, is filled and not replaced.
      if (user === 0 && linkStatusOf(fs, destination)) fs.lchownSync?.(systemPath(destination), uid, gid);
    }
  } catch (error) {
    if (!hasCode(error, "EPERM", "EINVAL", "ENOTSUP", "ENOSYS")) throw error;
  }
  const name = owner.user ?? uid;
  if (permissionsOf(fs, built)?.uid !== uid)
    job.warn(
      `the source's owner was ${name}, and the copy has another; as root, \`chown -R ${name}:${owner.group ?? gid}\` gives it back`,
    );
}

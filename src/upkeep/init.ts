import { hashNamed } from "../base/bytes/hash.js";
import { GitbaleError } from "../base/core/errors.js";
import { isVacant, StagedFolder } from "../base/durable/staged-folder.js";
import { absolutePath } from "../base/fs/paths.js";
import { refuseRemoteAddress } from "../base/fs/remote-addresses.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { BRANCHES, isValidRefName } from "../format/refs/names.js";
import { layOutBareRepository, writeHead } from "../repository/gitdir/create.js";

export interface InitOptions extends JobOptions {
  hash?: string;
  branch?: string;
}

/** Makes an empty bare repository. */
export async function init(
  path: string,
  { hash: hashName = "sha1", branch = "main", ...options }: InitOptions,
): Promise<void> {
  const hash = hashNamed(hashName);
  const head = branch.startsWith(BRANCHES) ? branch : BRANCHES + branch;
  if (!hash) throw new GitbaleError("USAGE", `'${hashName}' is not a hash; use sha1 or sha256`);
  if (!isValidRefName(head) || /^(-|HEAD$)/.test(branch))
    throw new GitbaleError("USAGE", `Git does not allow the branch name '${branch}'`);
  if (path === "") throw new GitbaleError("USAGE", "the repository's path is empty");
  const job = new Job(options);
  await job.finish(async () => {
    refuseRemoteAddress(job.fs, path);
    const destination = absolutePath(job.fs, path);
    const { fs } = job;
    if (!isVacant(fs, destination))
      throw new GitbaleError("REFUSED", `${destination} exists and is not an empty folder`);
    const staged = new StagedFolder(job, destination);
    layOutBareRepository(fs, staged.path, { hash });
    writeHead(fs, staged.path, head);
    staged.publish("HEAD");
  });
}

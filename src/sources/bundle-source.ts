import { createHash } from "node:crypto";
import { SHA256 } from "../base/bytes/hash.js";
import { systemPath } from "../base/core/byte-text.js";
import { prefixDamage } from "../base/core/errors.js";
import type { Work } from "../base/core/work.js";
import { readAt, readBlocks, withFile } from "../base/fs/file-system.js";
import type { Job } from "../base/jobs/job.js";
import type { BundleHeader } from "../format/bundle/header.js";
import { targetOf } from "../format/refs/ref-store.js";
import type { ReadSource } from "../repository/gitdir/read-source.js";
import { checkNames } from "../transfer/load/2-verify-pack.js";
import { chooseHead } from "../transfer/load/head.js";
import { listBundle } from "../transfer/verify/list.js";
import type { IndexCache } from "./index-cache.js";
import { type ChainLink, openChain, packStart } from "./indexed-chain.js";

export interface BundleFile {
  path: string;
  label: string;
}

/**
 * Opens a chain of bundles, oldest first, for reading as if it were one repository with the last bundle's refs.
 * Prerequisites that the chain lacks are looked for in `repository`.
 */
export async function bundleSource(
  job: Job,
  cache: IndexCache,
  files: BundleFile[],
  repository?: string,
): Promise<ReadSource> {
  const headers: BundleHeader[] = [];
  for (const { path, label } of files)
    headers.push(await listBundle(path, job.childOptions()).catch(within(label)));
  const header = headers[headers.length - 1];
  checkNames(header);
  const refs = new Map(header.refs.map(({ name, id }) => [name, id]));
  const linkOf = async ({ path, label }: BundleFile, position: number): Promise<ChainLink> => ({
    key: await job.run(keyOf(job, path)),
    path,
    header: headers[position],
    prove: (chain) => chain.prove(path).catch(within(label)),
  });
  const isThin = headers.some(({ prerequisites }) => prerequisites.length > 0);
  return {
    label: files[files.length - 1].label,
    refs,
    brokenRefs: [],
    head: refs.get("HEAD") ?? refs.get(targetOf(chooseHead(header, new Set(), refs)) ?? header.refs[0]?.name),
    shallow: new Set(),
    isPartial: headers.some(({ filter }) => filter !== null),
    async openObjects() {
      const links = await Promise.all(files.map(linkOf));
      return openChain(job, cache, headers[0].hash, links, { repository: isThin ? repository : undefined });
    },
  };
}

function within(label: string): (error: unknown) => never {
  return (error) => {
    throw prefixDamage(error, label);
  };
}

/**
 * Computes a bundle's cache key by hashing only its size, header and last bytes. The last bytes are the pack's
 * checksum, which stands for the rest of the pack.
 */
function* keyOf(job: Job, path: string): Work<string> {
  const { fs } = job;
  const { size } = fs.statSync(systemPath(path));
  const hasher = createHash("sha256").update(`${size}\n`);
  let left = packStart(job, path) || size;
  for (const block of readBlocks(fs, path)) {
    hasher.update(block.subarray(0, left));
    left -= block.length;
    if (left <= 0) break;
    yield;
  }
  const end = Buffer.alloc(Math.min(size, SHA256.length));
  withFile(fs, path, "r", (fd) => readAt(fs, fd, end, size - end.length));
  return hasher.update(end).digest("hex");
}

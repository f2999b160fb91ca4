/** Checks that the restored hooks, config, LFS files and work trees are what the snapshot recorded. */
import { join } from "node:path";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { decodeText } from "../../base/core/byte-text.js";
import { unlessDamaged } from "../../base/core/errors.js";
import { readBlocks, readFile, readText } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { parseConfig } from "../../format/config/config-syntax.js";
import { startObjectHash } from "../../format/object/id.js";
import { BLOB } from "../../format/object/types.js";
import { isLinkTarget } from "../../repository/checkout/checkout.js";
import { withCrlf } from "../../repository/checkout/conversion.js";
import { encodeIndexFile, type IndexEntry, parseIndexFile } from "../../repository/checkout/index-file.js";
import { lfsPath } from "../../repository/gitdir/lfs.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { EXECUTABLE, GITLINK, readAs, SYMLINK, treeOfCommit } from "../../repository/objects/trees.js";
import { listFiles } from "../../repository/objects/whole-trees.js";
import { collect } from "../../store/backends/store.js";
import type { SavedFile } from "../../store/records/file-lists.js";
import { contentOf, type Manifest } from "../../store/records/manifest.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { contentOfFile, readGitFiles, refOfLog } from "../restore/extract-files.js";
import type { Rebuilt } from "../restore/rebuild.js";
import type { RestoredWork } from "../restore/restore-uncommitted.js";
import type { CheckedOut } from "../restore/restore-work-tree.js";
import { DiskComparison, type ExpectedFile } from "./disk-comparison.js";

interface Comparison extends Rebuilt {
  job: Job;
  storedRepository: StoredRepository;
  disk: DiskComparison;
}

/** Fails with DAMAGED, naming each file of `rebuilt` that differs from the snapshot. */
export async function compareFiles(
  job: Job,
  storedRepository: StoredRepository,
  manifest: Manifest,
  rebuilt: Rebuilt,
): Promise<void> {
  const { layout, state, lfsIds, checkouts, uncommitted, unwritten } = rebuilt;
  const disk = new DiskComparison(job, layout.root, unwritten);
  const comparison = { ...rebuilt, job, storedRepository, disk };
  job.startPhase("Comparing files");
  const replaced = new Set(
    uncommitted.flatMap(({ tree, gitDir }) => tree.gitFiles.map(({ path }) => join(gitDir, path))),
  );
  await readGitFiles(storedRepository, manifest, state, async (file, content) => {
    const gitDir = layout.gitDirOf(file.part);
    // A repository with reftables keeps its reflogs in the tables, so it has no reflog files to compare.
    if ((!file.logOf || file.part.refFormat === "files") && !replaced.has(join(gitDir, file.path)))
      await compareGitFile(comparison, gitDir, file, content);
  });
  for (const [i, part] of state.parts.entries()) {
    const folder = join(layout.gitDirOf(part), "lfs", "objects");
    for (const id of lfsIds[i]) await disk.expect(lfsPath(folder, id), { type: "file", digest: id });
  }
  for (const checkedOut of checkouts) await compareCheckout(comparison, checkedOut);
  for (const work of uncommitted) await compareUncommitted(comparison, work);
  disk.finish();
}

async function expectationOf(
  disk: DiskComparison,
  file: SavedFile,
  content: AsyncIterable<Buffer>,
): Promise<ExpectedFile> {
  const { type, mode, target, data, saltSize } = file;
  if (type !== "file") return { type, mode, target };
  return { type, mode, digest: data && !saltSize ? contentOf(data) : await disk.digestOf(content) };
}

function contentOfBlob(hash: HashAlgorithm, id: string): Pick<ExpectedFile, "digest" | "hasherFor"> {
  return { digest: id, hasherFor: (size) => startObjectHash(hash, BLOB, size) };
}

/** Compares one file of a Git folder. In a config file, the settings that the restore has changed are not compared. */
async function compareGitFile(
  { job, disk, changedKeys }: Comparison,
  gitDir: string,
  file: SavedFile,
  content: AsyncIterable<Buffer>,
): Promise<void> {
  const path = join(gitDir, file.path);
  const changed = changedKeys.get(path);
  // A reflog's mode is not compared, as a restore gives a reflog Git's default mode in place of the saved mode.
  const mode = refOfLog(file.path) ? undefined : file.mode;
  if (!changed) return disk.expect(path, { ...(await expectationOf(disk, file, content)), mode });
  const settingsIn = (text: string): string | undefined => {
    const entries = unlessDamaged(() => parseConfig(text, path))?.filter(({ key }) => !changed.has(key));
    return JSON.stringify(entries?.map(({ key, value }) => [key, value]));
  };
  await disk.expect(path, { type: "file", mode });
  if (settingsIn(decodeText(await collect(content))) !== settingsIn(readText(job.fs, path) ?? ""))
    disk.differs(path, "has other settings");
}

async function compareCheckout(
  { job, disk, uncommitted }: Comparison,
  { gitDir, top, hash, head, checkout }: CheckedOut,
): Promise<void> {
  const { objects, config } = new Repository(job, { gitDir, commonDir: gitDir });
  const isReported = (path: string): boolean =>
    checkout.skipped.some(({ name }) => `${path}/`.startsWith(`${name}/`));
  const indexed = new Map(readIndex(job, gitDir, hash).map((entry) => [entry.path, entry]));
  // If the backup could not find the work tree, it saved the index alone, and that index need not match HEAD.
  const hasSavedIndex = uncommitted.some((each) => each.gitDir === gitDir && each.index);
  for (const { name, mode, id } of listFiles(objects, treeOfCommit(objects, head))) {
    if (isReported(name)) continue;
    const path = join(top, name);
    const altered = checkout.altered.get(name);
    const entry = indexed.get(name);
    if (!hasSavedIndex && (entry?.id !== id || entry.mode !== mode))
      disk.differs(path, "is not in the index");
    if (mode === GITLINK) await disk.expect(path, { type: "directory" });
    // A partial clone may lack the blob.
    if (mode === GITLINK || !objects.isListed(Buffer.from(id, "hex"))) continue;
    const isLink =
      mode === SYMLINK &&
      config.isOn("core.symlinks") !== false &&
      isLinkTarget(readAs(objects, id, BLOB).data);
    const digest =
      altered &&
      ("sha256" in altered ? altered.sha256 : await disk.digestOf(readBlocks(job.fs, altered.copyOf)));
    const content = digest ? { digest } : contentOfBlob(hash, id);
    await disk.expect(path, { type: isLink ? "symlink" : "file", mode: mode === EXECUTABLE, ...content });
  }
  objects.close();
}

async function compareUncommitted(
  comparison: Comparison,
  { tree, gitDir, top, planned, index }: RestoredWork,
): Promise<void> {
  const { job, storedRepository, disk, layout, unwritten } = comparison;
  const commonDir = layout.gitDirOf({ path: tree.part });
  const { objects, hash } = new Repository(job, { gitDir: tree.isGot ? commonDir : gitDir, commonDir });
  for (const file of tree.gitFiles.filter(({ path }) => !refOfLog(path)))
    await compareGitFile(comparison, gitDir, file, contentOfFile(storedRepository, file));
  for (const file of planned) {
    const { type, mode, blob, crlf } = file;
    const path = join(top as string, file.path);
    if (unwritten.has(path)) continue;
    if (blob) {
      const digest = crlf && (await disk.digestOf([withCrlf(readAs(objects, blob, BLOB).data, "text")]));
      await disk.expect(path, { type, mode, ...(digest ? { digest } : contentOfBlob(hash, blob)) });
    } else await disk.expect(path, await expectationOf(disk, file, contentOfFile(storedRepository, file)));
  }
  const withoutStat = (entries: IndexEntry[]): Buffer =>
    encodeIndexFile(
      entries.map((entry) => ({ ...entry, stat: [] })),
      hash,
    );
  if (index && !withoutStat(index.entries).equals(withoutStat(readIndex(job, gitDir, hash))))
    disk.differs(join(gitDir, "index"), "has other entries");
  objects.close();
}

function readIndex({ fs }: Job, gitDir: string, hash: HashAlgorithm): IndexEntry[] {
  const file = readFile(fs, join(gitDir, "index"));
  return file ? parseIndexFile(file, hash).entries : [];
}

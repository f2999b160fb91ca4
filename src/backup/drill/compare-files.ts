/** Proves that a restore's hooks, config, large files and work trees are those that the snapshot recorded. */
import { join } from "node:path";
import { decodeText } from "../../base/core/byte-text.js";
import { hasCode } from "../../base/core/errors.js";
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
import type { Rebuild } from "../restore/rebuild.js";
import type { WorkTreeRestorer } from "../restore/restore-uncommitted.js";
import type { RestoredWorkTree } from "../restore/restore-work-tree.js";
import { DiskComparison, type ExpectedFile } from "./disk-comparison.js";

export class FileComparison {
  readonly #job: Job;
  readonly #storedRepository: StoredRepository;
  readonly #rebuild: Rebuild;
  readonly #disk: DiskComparison;

  constructor(job: Job, storedRepository: StoredRepository, rebuild: Rebuild) {
    this.#job = job;
    this.#storedRepository = storedRepository;
    this.#rebuild = rebuild;
    this.#disk = new DiskComparison(job, rebuild.layout.root, rebuild.writer.unwritten);
  }

  /** Fails with DAMAGED, and names each file that differs. */
  async run(manifest: Manifest): Promise<void> {
    const { layout, state, lfsIds, workTrees, uncommitted } = this.#rebuild;
    this.#job.startPhase("Comparing files");
    const replaced = new Set(
      uncommitted.flatMap(({ tree, gitDir }) => tree.gitFiles.map(({ path }) => join(gitDir, path))),
    );
    await readGitFiles(this.#storedRepository, manifest, state, async (file, content) => {
      const gitDir = layout.gitDirOf(file.part);
      // A reftable has its logs in another form.
      if ((!file.logOf || file.part.refFormat === "files") && !replaced.has(join(gitDir, file.path)))
        await this.#compareGitFile(gitDir, file, content);
    });
    for (const [part, ids] of lfsIds) {
      const folder = join(layout.gitDirOf(part), "lfs", "objects");
      for (const id of ids) await this.#disk.expect(lfsPath(folder, id), { type: "file", digest: id });
    }
    for (const tree of workTrees) await this.#compareCheckout(tree);
    for (const restorer of uncommitted) await this.#compareUncommitted(restorer);
    this.#disk.finish();
  }

  async #expectationOf(file: SavedFile, content: AsyncIterable<Buffer>): Promise<ExpectedFile> {
    const { type, mode, target, data, saltSize } = file;
    if (type !== "file") return { type, mode, target };
    return { type, mode, digest: data && !saltSize ? contentOf(data) : await this.#disk.digestOf(content) };
  }

  async #compareGitFile(gitDir: string, file: SavedFile, content: AsyncIterable<Buffer>): Promise<void> {
    const path = join(gitDir, file.path);
    const changed = this.#rebuild.config.changed.get(path);
    // A reflog gets the mode that Git would give it.
    const mode = refOfLog(file.path) ? undefined : file.mode;
    if (!changed) return this.#disk.expect(path, { ...(await this.#expectationOf(file, content)), mode });
    const settingsIn = (text: string): string | undefined => {
      try {
        return JSON.stringify(
          parseConfig(text, path).flatMap(({ key, value }) => (changed.has(key) ? [] : [[key, value]])),
        );
      } catch (error) {
        if (!hasCode(error, "DAMAGED")) throw error;
        return undefined;
      }
    };
    await this.#disk.expect(path, { type: "file", mode });
    if (settingsIn(decodeText(await collect(content))) !== settingsIn(readText(this.#job.fs, path) ?? ""))
      this.#disk.differs(path, "has other settings");
  }

  async #compareCheckout({ gitDir, top, hash, checkedOut }: RestoredWorkTree): Promise<void> {
    if (!checkedOut) return;
    const { fs } = this.#job;
    const { head, checkout } = checkedOut;
    const { objects, config } = new Repository(this.#job, { gitDir, commonDir: gitDir });
    const isReported = (path: string): boolean =>
      checkout.skipped.some(({ name }) => `${path}/`.startsWith(`${name}/`));
    const indexed = new Map(this.#indexOf({ gitDir, hash }).map((entry) => [entry.path, entry]));
    // A snapshot has an index without files if the source did not say where its work tree was.
    const hasSavedIndex = this.#rebuild.uncommitted.some((each) => each.gitDir === gitDir && each.index);
    for (const { name, mode, id } of listFiles(objects, treeOfCommit(objects, head))) {
      if (isReported(name)) continue;
      const path = join(top, name);
      const altered = checkout.altered.get(name);
      const entry = indexed.get(name);
      if (!hasSavedIndex && (entry?.id !== id || entry.mode !== mode))
        this.#disk.differs(path, "is not in the index");
      if (mode === GITLINK) await this.#disk.expect(path, { type: "directory" });
      // A partial clone may lack it.
      if (mode === GITLINK || !objects.isListed(Buffer.from(id, "hex"))) continue;
      const isLink =
        mode === SYMLINK &&
        config.isOn("core.symlinks") !== false &&
        isLinkTarget(readAs(objects, id, BLOB).data);
      const content = altered
        ? {
            digest:
              "sha256" in altered
                ? altered.sha256
                : await this.#disk.digestOf(readBlocks(fs, altered.copyOf)),
          }
        : { digest: id, hasherFor: (size: number) => startObjectHash(hash, BLOB, size) };
      await this.#disk.expect(path, {
        type: isLink ? "symlink" : "file",
        mode: mode === EXECUTABLE,
        ...content,
      });
    }
    objects.close();
  }

  async #compareUncommitted({ tree, gitDir, top, planned, index }: WorkTreeRestorer): Promise<void> {
    const commonDir = this.#rebuild.layout.gitDirOf({ path: tree.part });
    const { objects, hash } = new Repository(this.#job, {
      gitDir: tree.isGot ? commonDir : gitDir,
      commonDir,
    });
    for (const file of tree.gitFiles.filter(({ path }) => !refOfLog(path)))
      await this.#compareGitFile(gitDir, file, contentOfFile(this.#storedRepository, file));
    for (const file of planned) {
      const { type, mode, blob, crlf } = file;
      const path = join(top as string, file.path);
      if (this.#rebuild.writer.unwritten.has(path)) continue;
      if (!blob)
        await this.#disk.expect(
          path,
          await this.#expectationOf(file, contentOfFile(this.#storedRepository, file)),
        );
      else if (crlf)
        await this.#disk.expect(path, {
          type,
          mode,
          digest: await this.#disk.digestOf([withCrlf(readAs(objects, blob, BLOB).data, "text")]),
        });
      else
        await this.#disk.expect(path, {
          type,
          mode,
          digest: blob,
          hasherFor: (size) => startObjectHash(hash, BLOB, size),
        });
    }
    const withoutStat = (entries: IndexEntry[]): Buffer =>
      encodeIndexFile(
        entries.map((entry) => ({ ...entry, stat: [] })),
        hash,
      );
    if (index && !withoutStat(index.entries).equals(withoutStat(this.#indexOf({ gitDir, hash }))))
      this.#disk.differs(join(gitDir, "index"), "has other entries");
    objects.close();
  }

  #indexOf({ gitDir, hash }: Pick<RestoredWorkTree, "gitDir" | "hash">): IndexEntry[] {
    const file = readFile(this.#job.fs, join(gitDir, "index"));
    return file ? parseIndexFile(file, hash).entries : [];
  }
}

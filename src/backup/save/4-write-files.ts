import { encodeText } from "../../base/core/byte-text.js";
import type { Job } from "../../base/jobs/job.js";
import { TarWriter } from "../../store/backends/tar.js";
import type { Recipients } from "../../store/records/age.js";
import { separateFilesSchema, uncommittedSchema } from "../../store/records/file-lists.js";
import {
  coverageSchema,
  type ListedFile,
  lfsListSchema,
  type Manifest,
  type Part,
  sha256,
} from "../../store/records/manifest.js";
import { NEEDS_NEWER_RELEASE, type State, stateSchema } from "../../store/records/state.js";
import { storedLosses } from "../../store/records/stored-findings.js";
import type { DataWriter } from "../../store/repositories/data-writer.js";
import { type Chain, lfsIdsOf } from "./chains/chain.js";
import type { LastSnapshot } from "./changes/last-snapshot.js";
import { saveLfs } from "./contents/save-lfs.js";
import { ObjectSaver, type SavedObjects } from "./contents/save-objects.js";
import { saveLogs, saveRefLists } from "./contents/split-lists.js";
import { Archive } from "./files/archive.js";
import { SeparateFiles } from "./files/separate-files.js";
import type { FileWatch, Source, SourcePart } from "./source/source.js";

export interface Saving {
  writer: DataWriter;
  last: LastSnapshot;
  full: boolean;
  /** What the main part builds on. */
  mainChain: Chain | undefined;
  recipients: Recipients | undefined;
  plan: SharingPlan | undefined;
  watch: FileWatch;
  /** Gets the ids of the LFS files that are only on a clone's server. */
  unfetchedLfs: Set<string>;
}

/** What a run over many repositories tells the backup of one. */
export interface SharingPlan {
  /** The tips of each bundle that others of the run can use too, oldest first. */
  cuts?: string[][];
  /** In place of `cuts`, for the first of some repositories on servers that seem to be forks. */
  expectsForks?: boolean;
  /** The hashes of the bundles that the run has written for them so far. A full backup borrows only these. */
  written: string[];
}

export const keyOf = ({ state }: SourcePart): string => sha256(encodeText(state.path));

/** Stores every data file of a snapshot, and returns what its manifest must say of them. */
export async function saveContents(
  job: Job,
  source: Source,
  { writer, last, full, mainChain, recipients, plan, watch, unfetchedLfs }: Saving,
): Promise<
  Pick<Manifest, "state" | "files" | "logs" | "parts"> & { saved: SavedObjects[]; hasUncommitted: boolean }
> {
  const { findings } = source;
  const trustedUntil = full ? -Infinity : last.trustedUntil;
  const earlier: ListedFile[][] = [];
  for (const part of source.parts) earlier.push(await last.lfsOf(keyOf(part)));
  await writer.stored.lookUp(earlier.flat());
  const separate = new SeparateFiles(job, writer, findings, {
    earlier: earlier[0],
    trustedUntil,
    readsAll: full,
    salt: recipients?.salt,
  });

  const keepsSecrets = recipients !== undefined;
  await source.uncommitted?.begin(separate, keepsSecrets);

  const lastTime = Date.parse(last.manifest?.time ?? "");
  const saved: SavedObjects[] = [];
  const lists: ListedFile[][] = [];
  for (const [i, part] of source.parts.entries()) {
    const { label, hash, state } = part;
    const chain = i === 0 ? mainChain : full ? undefined : await last.chainOf(keyOf(part), hash, writer);
    const parent = source.parts.findIndex(({ submodules }) => submodules.includes(part));
    const pinned =
      parent < 0 ? [] : [...(saved[parent].gitlinks ?? []), ...source.parts[parent].stagedGitlinks];
    const objects = await new ObjectSaver(writer, part, findings, {
      salt: recipients?.salt,
      cuts: i === 0 ? plan?.cuts : undefined,
      expectsForks: plan?.expectsForks,
      only: full ? new Set(plan?.written) : undefined,
    }).save(chain, pinned);
    const request = {
      source: part.lfs,
      named: lfsIdsOf(objects),
      earlier: earlier[i],
      trustedUntil,
      full,
      label,
      lastTime,
      unfetched: unfetchedLfs,
    };
    saved.push(objects);
    lists.push(await saveLfs(job, writer, request, findings));
    writer.remember(lists[i]);
    if (state.shallow.length > 0 || state.filter)
      findings.add(
        state.filter ? "partial-clone" : "shallow-clone",
        label,
        `${label} is a ${state.filter ? "partial" : "shallow"} clone, and is saved as it is`,
      );
  }

  let archive!: Archive;
  const files = await writer.putCompressed(async (write) => {
    const tar = new TarWriter(write);
    archive = new Archive(job, tar, separate, findings, writer.format.splitsLists);
    await source.archiveFiles(archive, keepsSecrets);
    await tar.finish();
  });
  await source.compareFiles?.(watch, archive.annexed);
  const { separateFiles } = archive;
  const logs = archive.logs && (await saveLogs(writer, archive.logs));
  const { folderName, owner } = source;
  const state: State = {
    parts: source.parts.map((part) => part.state),
    skipped: [],
    folderName,
    owner,
    salt: recipients?.salt.toString("hex"),
  };
  if (separateFiles.length > 0)
    state.separateFiles = await separate.saveList(separateFiles, separateFilesSchema);
  const workTrees = await source.uncommitted?.finish(separate, keepsSecrets);
  if (workTrees?.some(({ path, index, gitFiles }) => path !== null || index || gitFiles.length > 0))
    state.uncommitted = await separate.saveList(workTrees, uncommittedSchema);
  state.skipped = storedLosses(findings.all);
  const leftOut = findings.all.filter(({ kind }) => kind === "left-out");
  if (leftOut.length > 0) state.leftOut = [...new Set(leftOut.map(({ message }) => message))];
  // Every release's `forget` keeps what a part's list names, so the other files go there too.
  if (separate.needed.length > 0) {
    state.parts[0].lfsCount = lists[0].length;
    if (!writer.format.hasSeparateFiles) state.skipped.push(NEEDS_NEWER_RELEASE);
    lists[0] = [...lists[0], ...separate.needed];
  }

  const parts: Part[] = [];
  for (const [i, part] of source.parts.entries()) {
    const { refs, refLists } = writer.format.splitsLists
      ? await saveRefLists(writer, part.state.refs)
      : { refs: part.state.refs };
    const { coverage } = saved[i];
    // A file of its own would cost more than it holds.
    const isShort =
      writer.format.splitsLists &&
      coverage.tips.length + coverage.lfsIds.length + (coverage.gitlinks?.length ?? 0) === 0;
    state.parts[i] = { ...part.state, refs };
    parts.push({
      key: keyOf(part),
      hash: part.hash,
      bundles: saved[i].bundles,
      refLists,
      coverage: isShort ? coverage : await writer.putJson(coverage, coverageSchema, true),
      lfs: lists[i].length > 0 ? await writer.putJson(lists[i], lfsListSchema, true) : null,
    });
  }
  return {
    state: await writer.putJson(state, stateSchema),
    files,
    logs,
    parts,
    saved,
    hasUncommitted: state.uncommitted !== undefined,
  };
}

/** Step 4: writes every data file of the snapshot. Each bundle is verified before it is stored. */
import type { Findings } from "../../base/findings/findings.js";
import type { Job } from "../../base/jobs/job.js";
import { TarWriter } from "../../store/backends/tar.js";
import { separateFilesSchema, uncommittedSchema } from "../../store/records/file-lists.js";
import type { ListedFile, Manifest, Part } from "../../store/records/manifest.js";
import { NEEDS_NEWER_RELEASE, type State, stateSchema } from "../../store/records/state.js";
import { storedLosses } from "../../store/records/stored-findings.js";
import { lfsIdsOf } from "./chains/chain.js";
import { saveLfs } from "./contents/save-lfs.js";
import { type SavedObjects, saveObjects } from "./contents/save-objects.js";
import { saveLogs, saveRefLists } from "./contents/split-lists.js";
import type { NewSnapshot } from "./destination.js";
import { Archive } from "./files/archive.js";
import { SeparateFiles } from "./files/separate-files.js";
import { type Acquired, type FileWatch, keyOf, type Source, type SourcePart } from "./source/source.js";

export interface Written {
  /** The fields of the manifest that name data files. */
  files: Pick<Manifest, "state" | "files" | "logs" | "parts">;
  /** The chain of bundles of the main repository, and of each submodule. */
  chains: SavedObjects[];
  hasUncommitted: boolean;
  /** The ids of the LFS files that the clone never downloaded, because no checkout or unpushed commit needs them. */
  unfetchedLfs: Set<string>;
}

export async function writeFiles(
  job: Job,
  source: Source,
  { writer, last }: NewSnapshot,
  { full, parts }: Acquired,
  watch: FileWatch,
): Promise<Written> {
  const { findings, uncommitted } = source;
  const keepsSecrets = writer.recipients !== undefined;
  const trustedUntil = last && !full ? last.trustedUntil : -Infinity;
  const former: ListedFile[][] = [];
  for (const { part } of parts) former.push((await last?.lfsOf(keyOf(part))) ?? []);
  const earlier = former.map((list) => (last?.hasSameKeys ? list : []));
  await writer.stored?.lookUp(earlier.flat());
  const separate = new SeparateFiles(job, writer, findings, {
    earlier: earlier[0],
    trustedUntil,
    readsAll: full,
  });
  await uncommitted?.begin(separate, keepsSecrets);

  // Objects and LFS files, one repository at a time. A superproject comes before its submodules, as its history says
  // which submodule commits must be saved.
  const lastTime = Date.parse(last?.manifest.time ?? "");
  const chains: SavedObjects[] = [];
  const lfsLists: ListedFile[][] = [];
  const unfetchedLfs = new Set<string>();
  for (const [i, { part, lfs }] of parts.entries()) {
    const parent = source.parts.findIndex(({ submodules }) => submodules.includes(part));
    const pinned =
      parent < 0 ? [] : [...(chains[parent].gitlinks ?? []), ...source.parts[parent].stagedGitlinks];
    chains.push(await saveObjects(writer, parts[i], pinned, findings));
    const request = {
      source: lfs,
      label: part.label,
      named: lfsIdsOf(chains[i]),
      earlier: earlier[i],
      former: former[i],
      lost: watch.comparison.list("lost-lfs", part.state.path),
      trustedUntil,
      full,
      lastTime,
    };
    const { files, unfetched } = await saveLfs(job, writer, request, findings);
    lfsLists.push(files);
    writer.remember(files);
    for (const id of unfetched) unfetchedLfs.add(id);
    noteIfIncomplete(part, findings);
  }

  // Config, hooks, logs and the other files of the Git folders.
  let archive!: Archive;
  const files = await writer.putCompressed(async (write) => {
    const tar = new TarWriter(write);
    archive = new Archive(job, tar, separate, findings, writer.format.splitsLists);
    await source.archiveFiles?.(archive, keepsSecrets);
    await tar.finish();
  });
  await source.compareFiles?.(watch, archive.annexed);
  const logs = archive.logs && (await saveLogs(writer, archive.logs));

  // The snapshot's state file: refs, losses, and the lists of annexed and uncommitted files.
  const { folderName, owner, forge } = source;
  const salt = writer.recipients?.salt.toString("hex");
  const state: State = {
    parts: parts.map(({ part }) => part.state),
    skipped: [],
    folderName,
    owner,
    forge,
    salt,
    omit: source.omission && [...source.omission.matches.keys()],
  };
  if (archive.separateFiles.length > 0)
    state.separateFiles = await separate.saveList(archive.separateFiles, separateFilesSchema);
  const workTrees = await uncommitted?.finish(separate, keepsSecrets);
  if (workTrees?.some(({ path, index, gitFiles }) => path !== null || index || gitFiles.length > 0))
    state.uncommitted = await separate.saveList(workTrees, uncommittedSchema);
  state.skipped = storedLosses(findings.all);
  const leftOut = findings.all.filter(({ kind }) => kind === "left-out");
  if (leftOut.length > 0) state.leftOut = [...new Set(leftOut.map(({ message }) => message))];
  // Files that are stored separately, such as annexed and uncommitted files, are added to the main repository's LFS
  // list. An older gitbale release knows nothing of separate files, and its `forget` would delete them. But every
  // release keeps the files in the LFS list.
  if (separate.needed.length > 0) {
    state.parts[0].lfsCount = lfsLists[0].length;
    if (!writer.format.hasSeparateFiles) state.skipped.push(NEEDS_NEWER_RELEASE);
    lfsLists[0] = [...lfsLists[0], ...separate.needed];
  }

  const savedParts: Part[] = [];
  for (const [i, part] of source.parts.entries()) {
    const { refs, refLists } = await saveRefLists(writer, part.state.refs);
    state.parts[i] = { ...part.state, refs };
    const { bundles } = chains[i];
    const coverage = await writer.putCoverage(chains[i].coverage);
    const lfs = await writer.putLfsList(lfsLists[i]);
    savedParts.push({ key: keyOf(part), hash: part.hash, bundles, refLists, coverage, lfs });
  }
  return {
    files: { state: await writer.putJson(state, stateSchema), files, logs, parts: savedParts },
    chains,
    hasUncommitted: state.uncommitted !== undefined,
    unfetchedLfs,
  };
}

function noteIfIncomplete({ state, label }: SourcePart, findings: Findings): void {
  if (state.shallow.length === 0 && !state.filter) return;
  const kind = state.filter ? "partial" : "shallow";
  findings.add(`${kind}-clone`, label, `${label} is a ${kind} clone, and is saved as it is`);
}

import { GitbaleError, hasCode } from "../base/core/errors.js";
import { Job } from "../base/jobs/job.js";
import type { FileChange } from "../inspect/diff/changes.js";
import { hasEverHad } from "../inspect/history/log.js";
import { Revisions } from "../inspect/history/revisions.js";
import type { Slow } from "../inspect/read/lines.js";
import { Reader } from "../inspect/read/reader.js";
import type { ReadSource } from "../repository/gitdir/read-source.js";
import type { Sources } from "../sources/sources.js";
import { noSnapshotsError, type OpenStore } from "../store/choose.js";
import type { StoredRepository } from "../store/repositories/stored-repository.js";
import { listSnapshots } from "../store/snapshots.js";
import { Browser } from "./browser.js";
import { SnapshotView } from "./views/snapshot-view.js";
import type { View, Views } from "./views/view.js";
import { SourceViews } from "./views/views.js";

/** The minimum and maximum number of arguments that each view takes. */
const OPERANDS = { log: [0, 1], diff: [0, 2], blame: [1, 1], tree: [0, 1], ref: [0, 0] };

export interface BrowseRequest {
  /** A view's name, then its arguments. */
  words: string[];
  commit?: string;
  settings: Views["settings"];
  /** Whether to start with a list of the store's snapshots, because the user has not chosen one. */
  listsSnapshots: boolean;
  /** Called just before the browser takes over the terminal. */
  onReady(): unknown;
}

/** Checks the arguments of `browse`. A single word that is not a view's name is taken as a path for the log view. */
export function checkedWords(words: string[]): string[] {
  const [view = "log", ...operands] = words;
  const isView = Object.hasOwn(OPERANDS, view);
  if (!isView && operands.length === 0) return ["log", view];
  const [fewest, most] = isView ? OPERANDS[view as keyof typeof OPERANDS] : [Infinity, 0];
  if (operands.length < fewest || operands.length > most)
    throw new GitbaleError(
      "USAGE",
      "browse takes one of: PATH, log [path], diff [A [B]], blame PATH, tree [path], ref",
    );
  return words;
}

export async function browse(sources: Sources, request: BrowseRequest): Promise<void> {
  const { job, store } = sources;
  const first =
    store && request.listsSnapshots
      ? await snapshotList(sources, store, request)
      : await firstView(job, await sources.chosen(), request, sources.folder);
  await request.onReady();
  const onFailure = (error: unknown): void => {
    sources.noteFailure(error);
    // Also record damage as a finding, since the message in the status line disappears at the next key press.
    if (hasCode(error, "DAMAGED")) job.findings.add("damaged-repository", "the history", error.message);
  };
  await new Browser(first, onFailure).run(job.signal);
}

async function snapshotList(sources: Sources, store: OpenStore, request: BrowseRequest): Promise<View> {
  const { job } = sources;
  const { snapshots, skipped } = await listSnapshots(job, store.storedRepositories);
  for (const { name, reason } of skipped) job.findings.add("damaged-store-file", name, reason);
  if (snapshots.length === 0) throw noSnapshotsError(store.store);
  // The job that reads the open snapshot. Opening another snapshot replaces all views, so the previous job is then
  // closed.
  let open: Job | undefined;
  job.defer(() => open?.close());
  return new SnapshotView(store.store.describe(), snapshots, async ({ id, name }, view, options) => {
    const next = new Job({ ...job.childOptions(), ...options });
    let unused: Job | undefined = next;
    try {
      const storedRepository = store.storedRepositories.find(
        (each) => each.name === name,
      ) as StoredRepository;
      const source = await sources.snapshot(storedRepository, await storedRepository.readManifest(id), next);
      const first = await firstView(next, source, view ? { ...request, words: [view] } : request, "");
      [open, unused] = [next, open];
      return first;
    } finally {
      job.findings.adopt(next.findings.all);
      await unused?.close();
    }
  });
}

async function firstView(
  job: Job,
  source: ReadSource,
  { words, commit: revision, settings }: BrowseRequest,
  folder: string,
): Promise<View> {
  const reader = await Reader.open(source);
  const views = new SourceViews(reader, settings);
  const revisions = new Revisions(reader, job.findings, folder);
  const [view, a, b] = words;
  if (view === "ref" || (!view && !revision && !source.head)) return views.refs();
  if (view === "diff" && b !== undefined) {
    // Start the comparison now, so that a wrong name is reported as a plain error before the screen is taken over.
    const changes = (): Slow<FileChange> => revisions.changes(a, b, []);
    for (const change of changes()) if (change) break;
    return views.diff({ title: `${a} ${b}`, intro: [], changes });
  }
  const commit = await job.run(revisions.commit(view === "diff" ? (a ?? revision) : revision));
  if (view === "diff") return views.commitDiff(commit);
  const path = a === undefined ? "" : revisions.path(commit, a);
  if (view === "blame") return views.blame(commit, path);
  if (view === "tree") return views.tree(commit, path);
  if (path && !(await job.run(hasEverHad(reader, commit, path, true))))
    throw new GitbaleError("NOT_FOUND", `this history of ${commit.id} has no '${path}'; -c starts elsewhere`);
  return views.log(commit, path, revision ?? ":head");
}

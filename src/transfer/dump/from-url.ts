import { selectNames } from "../../format/refs/patterns.js";
import { resolveRef, type SkippedRef, targetOf } from "../../format/refs/ref-store.js";
import { untilRefsHold } from "../remote/changing-refs.js";
import { asRepository, fetchPack } from "../remote/fetch-pack.js";
import { Remote } from "../remote/remote.js";
import { resolvedRefs } from "../remote/remote-refs.js";
import { type DumpJob, type DumpOptions, type DumpResult, withFindingsOf } from "./job.js";
import { splitRanges } from "./revision-syntax.js";

/** Fetches into a temporary repository, and has `dumpFrom` dump that. So no byte goes out before all are proven. */
export async function dumpFromUrl(
  job: DumpJob,
  url: string,
  dumpFrom: (options: DumpOptions) => Promise<DumpResult>,
): Promise<DumpResult> {
  const remote = new Remote(job, url);
  const { gitDir, isSelected, skipped } = await untilRefsHold(() => fetchSelected(job, remote));
  const options = { ...job.options, ...(isSelected && { refs: undefined, omit: undefined }) };
  job.findings.addSkipped("broken-ref", skipped);
  const result = await dumpFrom({
    ...options,
    ...job.childOptions(),
    repository: gitDir,
    label: remote.label,
  });
  return withFindingsOf(job, result);
}

/** `isSelected` says that the repository has only the refs that are to be dumped. */
async function fetchSelected(
  job: DumpJob,
  remote: Remote,
): Promise<{ gitDir: string; isSelected: boolean; skipped: SkippedRef[] }> {
  const { refs: typed = [], omit = [], exclude = [], since = [] } = job.options;
  const { named, excluded } = splitRanges(typed);
  // What is excluded may be any commit, so then all are needed.
  const needsAll = excluded.length + exclude.length + since.length > 0;
  const { hash, values, broken } = await remote.listRefs();
  const names = new Set([...values.keys(), ...broken.map(({ name }) => name)]);
  const selected = named.length > 0 ? selectNames(named, names, remote.label, job.findings) : names;
  const dropped = selectNames(omit, names, remote.label);
  const isNeeded = (name: string): boolean =>
    needsAll || (selected.has(name) && !dropped.has(name) && !dropped.has(targetOf(values.get(name)) ?? ""));
  const skipped = broken.filter(({ name }) => selected.has(name) && !dropped.has(name));
  const refs = resolvedRefs(values).filter(({ name }) => isNeeded(name));
  const pack = refs.length > 0 ? await fetchPack(job, remote, { hash, refs }) : undefined;
  const kept = new Map(refs.map(({ name }) => [name, values.get(name) as string]));
  for (const [name, value] of kept)
    if (targetOf(value) && !isNeeded(targetOf(value) as string))
      kept.set(name, resolveRef(values, name) as string);
  const { gitDir } = asRepository(job, hash, kept, pack);
  return { gitDir, isSelected: !needsAll, skipped };
}

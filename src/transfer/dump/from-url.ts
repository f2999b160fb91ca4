import { selectNames } from "../../format/refs/patterns.js";
import { resolveRef, type SkippedRef, targetOf } from "../../format/refs/ref-store.js";
import { untilRefsHold } from "../remote/changing-refs.js";
import { asRepository, fetchPack } from "../remote/fetch-pack.js";
import { Remote } from "../remote/remote.js";
import { resolvedRefs } from "../remote/remote-refs.js";
import { type DumpJob, type DumpOptions, type DumpResult, withFindingsOf } from "./job.js";
import { splitRanges } from "./revision-syntax.js";

/**
 * Fetches from `url` into a temporary repository, and calls `dumpFrom` to dump that repository. The whole fetch is
 * verified before the first byte of the bundle is written.
 */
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

/**
 * Fetches the refs that the dump needs into a temporary repository. `isSelected` says that only the refs to dump were
 * fetched, so they need not be selected again.
 */
async function fetchSelected(
  job: DumpJob,
  remote: Remote,
): Promise<{ gitDir: string; isSelected: boolean; skipped: SkippedRef[] }> {
  const { refs: typed = [], omit = [], exclude = [], since = [] } = job.options;
  const { named, excluded } = splitRanges(typed);
  // An excluded revision may name any commit on the server, so if anything is excluded, all refs must be fetched.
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

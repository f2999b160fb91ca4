import { GitbaleError } from "../../../base/core/errors.js";
import { Findings } from "../../../base/findings/findings.js";
import type { Job } from "../../../base/jobs/job.js";
import { omitRefs } from "../../../format/refs/omission.js";
import { tokenFor } from "../../../network/forges/token.js";
import { LFS_TRANSFERS, LfsBatchClient, LfsUnavailable } from "../../../network/lfs/batch-client.js";
import { HttpError } from "../../../network/transport/http-session.js";
import { savedRef } from "../../../store/records/state.js";
import { Remote } from "../../../transfer/remote/remote.js";
import { type RemoteRefs, resolvedRefs } from "../../../transfer/remote/remote-refs.js";
import { bareState } from "../source/bare-state.js";
import { noteOmitted } from "../source/omitted-refs.js";
import type { AcquireRequest, PartContents, Source, SourceLfs } from "../source/source.js";
import { FetchedHistory } from "./fetched-history.js";
import { type ListedOnForge, nameOfRemote, originOfRemote } from "./remote-origin.js";

export interface RemoteSourceOptions {
  identities?: readonly string[];
  listed?: ListedOnForge;
  omit?: readonly string[];
}

/**
 * Lists the server's refs, and returns a function that makes a `Source`. The function's first call uses that listing,
 * and each later call lists the refs anew.
 */
export async function openRemoteSource(
  job: Job,
  url: string,
  { identities, listed, omit = [] }: RemoteSourceOptions,
): Promise<() => Promise<Source>> {
  const token = listed && tokenFor(job, listed, new URL(url).origin);
  const remote = new Remote(job, url, { token });
  const list = async (): Promise<RemoteRefs> => {
    const noWiki = new GitbaleError("NOT_FOUND", `${remote.label} has no pages`);
    const refs = await remote.listRefs().catch((error) => {
      // Without a token, a forge answers 401 for a wiki that does not exist.
      throw listed?.isWiki && !token && error instanceof HttpError && error.status === 401 ? noWiki : error;
    });
    if (listed?.isWiki && resolvedRefs(refs.values).length === 0) throw noWiki;
    return refs;
  };
  const listings = [await list()];
  return async () => {
    const all = listings.pop() ?? (await list());
    const unreadable = all.broken.map(({ name }) => name);
    const omission = omit.length > 0 ? omitRefs(all.values, omit, unreadable) : undefined;
    // The server is never asked for an omitted ref, so its objects do not even reach this machine.
    const refs = omission
      ? { ...all, values: omission.kept, broken: all.broken.filter(({ name }) => !omission.names.has(name)) }
      : all;
    const bare = bareState([...refs.values].map(([name, value]) => savedRef(name, value)));
    const { state } = bare;
    let history: FetchedHistory | undefined;
    const acquire = async (request: AcquireRequest): Promise<PartContents> => {
      history ??= new FetchedHistory(job, { remote, listing: refs, state, identities }, request.writer);
      const objects = await history.fetch(request);
      const { soundBundles } = history;
      return {
        objects,
        soundBundles,
        lfs: lfsOf(job, remote, history),
        remember: history.remember.bind(history),
      };
    };
    const findings = new Findings();
    findings.addSkipped("broken-ref", refs.broken);
    if (omission) noteOmitted(omission, findings);
    return {
      origin: originOfRemote(job, url, listed),
      folderName: `${nameOfRemote(job, url).split("/").at(-1)}.git`,
      owner: undefined,
      forge: listed?.settings && { ...listed.settings, isWiki: listed.isWiki || undefined },
      parts: [{ label: remote.label, hash: refs.hash.name, acquire, ...bare }],
      omission,
      findings,
    };
  };
}

function lfsOf(job: Job, remote: Remote, history: FetchedHistory): SourceLfs {
  let client: LfsBatchClient;
  let sizes: Map<string, number>;
  return {
    atOnce: LFS_TRANSFERS,
    async expect(ids) {
      const facts = await history.findLfsFacts(ids);
      sizes = facts.sizes;
      client = new LfsBatchClient(job, remote, "download", sizes, facts.url);
    },
    async read(id, take) {
      const size = sizes.get(id);
      if (size === undefined)
        return "only history that the server no longer has names it; take a --full backup";
      return client
        .download(id, (blocks) => take({ label: "the server's copy", size, blocks }))
        .catch((error) => {
          if (!(error instanceof LfsUnavailable)) throw remote.named(error);
          return error.message;
        });
    },
  };
}

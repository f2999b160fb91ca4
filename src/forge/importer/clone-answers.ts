/** Answers `git clone --mirror` by Git's smart HTTP, in protocol 0. Whatever is asked for, it sends every ref's history. */
import type { IncomingMessage, ServerResponse } from "node:http";
import { finished, pipeline } from "node:stream/promises";
import { readBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { encodeLines, FLUSH } from "../../format/protocol/pkt-line.js";
import { type PushSource, packFor } from "../../transfer/remote/send-pack.js";

export interface Clone {
  /** Absent if the project has no Git data. */
  source: PushSource | undefined;
  refs: Map<string, string>;
  /** The ref that HEAD names. */
  head: string | undefined;
}

const CAPABILITIES = new Map([["ofs-delta", ""]]);

export function advertise({ source, refs, head }: Clone, reply: ServerResponse): void {
  const hash = source?.store.hash ?? { name: "sha1", length: 20 };
  const headId = head && refs.get(head);
  const capabilities = [
    ...CAPABILITIES.keys(),
    `object-format=${hash.name}`,
    ...(headId ? [`symref=HEAD:${head}`] : []),
  ];
  const lines = [...(headId ? [`${headId} HEAD`] : []), ...[...refs].map(([name, id]) => `${id} ${name}`)];
  lines[0] = `${lines[0] ?? `${"0".repeat(2 * hash.length)} capabilities^{}`}\0${capabilities.join(" ")}`;
  reply
    .writeHead(200, { "content-type": "application/x-git-upload-pack-advertisement" })
    .end(Buffer.concat([encodeLines(["# service=git-upload-pack"]), FLUSH, encodeLines(lines), FLUSH]));
}

/** Writes the pack before the import begins, so that Gitea's time limit for a clone is spent on the transfer alone. */
export async function prepareClone(
  job: Job,
  { source, refs }: Clone,
): Promise<(request: IncomingMessage, reply: ServerResponse) => Promise<void>> {
  const request = { wanted: [...refs.values()], excluded: [], most: Infinity };
  const pack = source && (await packFor(job, source, { capabilities: CAPABILITIES }, request));
  return async (incoming, reply) => {
    await finished(incoming.resume());
    reply
      .writeHead(200, { "content-type": "application/x-git-upload-pack-result" })
      .write(encodeLines(["NAK"]));
    await pipeline(pack ? readBlocks(job.fs, pack.file.path) : [], reply);
  };
}

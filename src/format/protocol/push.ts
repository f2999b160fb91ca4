/** Encodes a push (ref updates, then a pack) and reads the server's report. Pushes always use protocol 0. */
import { Limit } from "../../base/core/limits.js";
import { type Advertisement, capabilitiesToSend } from "./advertisement.js";
import { protocolError } from "./errors.js";
import { encodeLines, FLUSH, PacketReader } from "./pkt-line.js";
import { SideBand } from "./side-band.js";

/** Sets the ref `name` to `id`, or deletes the ref if `id` is undefined. */
export interface PushCommand {
  name: string;
  id: string | undefined;
}

/** The server's answer to a push. Its texts come from the server, and have not been made safe to print. */
export interface PushReport {
  /** Why the server rejected the pack, or undefined if it accepted the pack. */
  packProblem: string | undefined;
  /** Why refs were refused, by their names. */
  refused: Map<string, string>;
  /** The messages that the server sent on the side band, such as the output of its hooks. */
  messages: string;
}

/**
 * Encodes a push's ref updates, with the advertised ids as the old values. `shallow` lists the local shallow commits.
 */
export function encodePush(server: Advertisement, commands: PushCommand[], shallow: string[]): Buffer {
  if (!server.capabilities.has("report-status")) throw protocolError("no offer to report on a push");
  const none = "0".repeat(2 * server.hash.length);
  const lines = commands.map(({ name, id }) => `${server.ids.get(name) ?? none} ${id ?? none} ${name}`);
  lines[0] += `\0 ${capabilitiesToSend(server, ["report-status", "side-band-64k", "quiet"]).join(" ")}`;
  return Buffer.concat([encodeLines([...shallow.map((id) => `shallow ${id}`), ...lines]), FLUSH]);
}

export async function readPushReport(
  outer: PacketReader,
  server: Advertisement,
  commands: PushCommand[],
): Promise<PushReport> {
  const band = server.capabilities.has("side-band-64k") ? new SideBand(outer) : undefined;
  const data = band?.data();
  const reader = data ? new PacketReader(data) : outer;
  const limit = new Limit("GITBALE_MAX_HEADER_SIZE");
  const first = (await reader.line()) ?? "";
  if (!first.startsWith("unpack ")) throw protocolError("something else in place of a report", first);
  const refused = new Map(commands.map(({ name }) => [name, "it has not reported on it"]));
  for (let line = await reader.line(); line !== undefined; line = await reader.line()) {
    limit.check(reader.position, "the size of the server's report");
    const [, status, name, reason] = /^(ok|ng) ([^ ]+) ?(.*)$/s.exec(line) ?? [];
    if (status === "ok") refused.delete(name);
    else if (refused.has(name)) refused.set(name, reason);
  }
  // Wait for the end of the reply, because the server runs its last hooks after it has sent the report.
  if (data && !(await data.next()).done) throw protocolError("more data after its report");
  const packProblem = first === "unpack ok" ? undefined : first.slice("unpack ".length);
  return { packProblem, refused, messages: band?.messages ?? "" };
}

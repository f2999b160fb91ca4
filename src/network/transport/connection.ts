import type { PacketReader } from "../../format/protocol/pkt-line.js";

export type Service = "git-upload-pack" | "git-receive-pack";

/** A request's body. `blocks` may be called again, to repeat the request after a redirect or a 401. */
export interface RequestBody {
  size: number;
  blocks(): Iterable<Buffer>;
}

export function bodyOf(bytes: Buffer): RequestBody {
  return { size: bytes.length, blocks: () => [bytes] };
}

/**
 * A connection to `git-upload-pack` or `git-receive-pack` for one repository. After any failure, only `close` may be
 * called.
 */
export interface Connection {
  /** Reads the server's first message, which advertises its refs or capabilities. */
  greeting: PacketReader;
  /** Sends a request and returns a reader of the reply. The previous reply must have been read to its end. */
  request(body: RequestBody): Promise<PacketReader>;
  close(): Promise<void>;
}

export interface Transport {
  connect(service: Service, version: 0 | 2): Promise<Connection>;
}

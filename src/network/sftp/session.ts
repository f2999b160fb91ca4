import { GitbaleError } from "../../base/core/errors.js";
import type { Packet } from "./packets.js";

/** What a server has said that it can do. */
export interface Features {
  extensions: string[];
  /** The most bytes that one request may read, and write. */
  readSize: number;
  writeSize: number;
}

/** One connection to a server. A handle of an open file is valid only in the session that has opened the file. */
export interface Session {
  readonly features: Features;
  /** Requests are sent in the order of the calls, without waiting for earlier replies. */
  request(type: number, body: Uint8Array): Promise<Packet>;
}

/** A run's access to a server. */
export interface Login {
  /** The current session. If the last one has broken, this logs in again. */
  session(): Promise<Session>;
}

/** A session has broken or could not be begun, and a new one may work. */
export class ConnectionLost extends GitbaleError {
  /** Set if the server has stopped answering, and has not closed the connection. */
  readonly isSilent: boolean;

  constructor(message: string, isSilent = false) {
    super("IO", message);
    this.isSilent = isSilent;
  }
}

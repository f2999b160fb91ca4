/**
 * Carries the requests of worker threads to the thread that has logged in. The messages stay inside this process, so no
 * other process can use the login.
 */
import { randomUUID } from "node:crypto";
import { BroadcastChannel } from "node:worker_threads";
import { type ErrorCode, GitbaleError, toGitbaleError } from "../../base/core/errors.js";
import type { Packet } from "./packets.js";
import { ConnectionLost, type Features, type Login, type Session } from "./session.js";

/** A request in the session with this number. A question without a request asks for the current session. */
interface Request {
  session: number;
  type: number;
  body: Uint8Array;
}

interface NumberedSession {
  number: number;
  features: Features;
}

interface Answer {
  id: number;
  result?: Packet | NumberedSession;
  /** `isSilent` is set, to true or false, for a `ConnectionLost`. */
  error?: { code: ErrorCode; message: string; isSilent?: boolean };
}

/** The id of the answer with which a thread's channel is accepted. */
const WELCOME = 0;

function listen<T>(name: string, take: (message: T) => void): BroadcastChannel {
  const channel = new BroadcastChannel(name);
  channel.onmessage = (event) => take((event as { data: T }).data);
  channel.unref();
  return channel;
}

/**
 * Lets other threads use `login`, until the returned function is called. A thread sends to `address` the name of a
 * channel of its own, since all who have a channel open get all its messages.
 */
export function serveThreads(address: string, login: Login): () => void {
  let latest: { number: number; session?: Session } = { number: 0 };
  let isStopped = false;
  const answer = async (request: Request | undefined): Promise<Answer["result"]> => {
    if (request) {
      // A handle from an earlier session could name another file in this one.
      if (request.session !== latest.number) throw new ConnectionLost("the connection was cut");
      return latest.session?.request(request.type, request.body);
    }
    const session = await login.session();
    if (session !== latest.session) latest = { number: latest.number + 1, session };
    return { number: latest.number, features: session.features };
  };
  const accept = (name: string): void => {
    const send = (message: Answer): unknown => isStopped || channel.postMessage(message);
    const channel = listen(name, ({ id, request }: { id: number; request?: Request }) =>
      answer(request).then(
        (result) => send({ id, result }),
        (caught) => {
          const { code, message, isSilent } = toGitbaleError(caught) as ConnectionLost;
          send({ id, error: { code, message, isSilent } });
        },
      ),
    );
    channels.push(channel);
    send({ id: WELCOME });
  };
  const channels = [listen(address, accept)];
  return () => {
    isStopped = true;
    for (const channel of channels) channel.close();
  };
}

/** A worker thread's use of a login that `serveThreads` offers at `address`. */
export class ThreadLogin implements Login {
  readonly #channel: BroadcastChannel;
  readonly #waiting = new Map<number, (answer: Answer) => void>();
  readonly #welcome: Promise<unknown>;
  #lastId = WELCOME;

  constructor(address: string) {
    const name = `${address} ${randomUUID()}`;
    this.#channel = listen(name, (answer: Answer) => {
      this.#waiting.get(answer.id)?.(answer);
      this.#waiting.delete(answer.id);
    });
    this.#welcome = new Promise((resolve) => this.#waiting.set(WELCOME, resolve));
    const entrance = new BroadcastChannel(address);
    entrance.postMessage(name);
    entrance.close();
  }

  async session(): Promise<Session> {
    await this.#welcome;
    const { number, features } = await this.#ask<NumberedSession>();
    return { features, request: (type, body) => this.#ask({ session: number, type, body }) };
  }

  async #ask<T>(request?: Request): Promise<T> {
    const id = ++this.#lastId;
    this.#channel.postMessage({ id, request });
    const { result, error } = await new Promise<Answer>((resolve) => this.#waiting.set(id, resolve));
    if (!error) return result as T;
    const { code, message, isSilent } = error;
    throw isSilent === undefined ? new GitbaleError(code, message) : new ConnectionLost(message, isSilent);
  }
}

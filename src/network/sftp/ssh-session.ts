import type { Socket } from "node:net";
import pLimit, { type LimitFunction } from "p-limit";
import { GitbaleError } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import { TransientError } from "../../format/protocol/errors.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import type { Program } from "../settings/programs.js";
import { SSH_FAILED, sshFailure } from "../transport/ssh-transport.js";
import {
  encodeFields,
  FieldReader,
  headerOf,
  invalidReply,
  type Packet,
  PacketSplitter,
  REPLY,
  REQUEST,
  VERSION,
} from "./packets.js";
import { ConnectionLost, type Features, type Session } from "./session.js";

const LIMITS = "limits@openssh.com";
/** Every server must take reads and writes of this size. */
const USUAL_TRANSFER = 32 * KiB;
const LARGEST_TRANSFER = 255 * KiB;
const TICK_MS = 250;
const GOODBYE_MS = 500;

export interface SessionLimits {
  /** The most requests that may be under way at once. */
  requests: number;
  /** How long the server may send nothing while a request waits. */
  silenceMs: number;
  /** How long the login may take, during which a person may have to type a password. */
  loginMs: number;
}

/** An SFTP session over the pipes of one ssh process. It keeps this process alive only while a request waits. */
export class SshSession implements Session {
  readonly features: Features = { extensions: [], readSize: USUAL_TRANSFER, writeSize: USUAL_TRANSFER };
  /** Why the session has ended, if it has. */
  failure: GitbaleError | undefined;
  readonly #ssh: Program;
  readonly #limits: SessionLimits;
  readonly #limit: LimitFunction;
  readonly #waiting = new Map<number, { resolve(reply: Packet): void; reject(error: unknown): void }>();
  readonly #timer: NodeJS.Timeout;
  #isGreeted = false;
  #lastId = 0;
  /** The silence is counted in ticks of the timer, so that a time in which this thread was busy or asleep is left out. */
  #silentMs = 0;

  constructor(ssh: Program, limits: SessionLimits) {
    this.#ssh = ssh;
    this.#limits = limits;
    this.#limit = pLimit(limits.requests);
    this.#timer = setInterval(() => this.#tick(), TICK_MS);
    const { child } = ssh;
    for (const each of [child, child.stdin, child.stdout, child.stderr]) (each as Socket).unref();
    const splitter = new PacketSplitter();
    child.stdout.on("error", () => {});
    child.stdout.on("data", (block: Buffer) => {
      this.#silentMs = 0;
      try {
        for (const packet of splitter.split(block)) this.#receive(packet);
      } catch (error) {
        this.#fail(this.#isGreeted ? (error as GitbaleError) : notSftp(block));
      }
    });
    ssh.ended.then((code) => this.#fail(this.#explainEnd(code)));
  }

  /** Waits for the login, and asks what the server can do. */
  async begin(): Promise<void> {
    const { id: version, body } = await this.#send({
      type: REQUEST.init,
      id: VERSION,
      body: Buffer.alloc(0),
    });
    if (version !== VERSION)
      throw new GitbaleError(
        "UNSUPPORTED",
        `the server speaks version ${version} of SFTP, and gitbale only ${VERSION}`,
      );
    for (const fields = new FieldReader(body); !fields.isAtEnd; fields.bytes())
      this.features.extensions.push(fields.text());
    if (!this.features.extensions.includes(LIMITS)) return;
    const reply = await this.request(REQUEST.extension, encodeFields([LIMITS]));
    if (reply.type !== REPLY.extension) return;
    const fields = new FieldReader(reply.body);
    // A limit of 0 means that the server has none.
    const [packet, read, write] = [1, 2, 3].map(() => fields.uint64() || Infinity);
    const usable = (size: number): number => Math.max(512, Math.min(size, packet - KiB, LARGEST_TRANSFER));
    Object.assign(this.features, { readSize: usable(read), writeSize: usable(write) });
  }

  request(type: number, body: Uint8Array): Promise<Packet> {
    return this.#limit(() => {
      this.#lastId = (this.#lastId + 1) >>> 0;
      return this.#send({ type, id: this.#lastId, body });
    });
  }

  /** Ends ssh, and waits for that. Closing its input first lets it log out in good order. */
  async close(): Promise<void> {
    if (this.#isGreeted && !this.failure) {
      this.#ssh.child.stdin.end();
      await this.#untilEnded();
    }
    this.#fail(new GitbaleError("ABORTED", "interrupted"));
    await this.#untilEnded();
  }

  #untilEnded(): Promise<unknown> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, GOODBYE_MS);
      this.#ssh.ended.then(() => resolve(clearTimeout(timer)));
    });
  }

  #send(packet: Packet): Promise<Packet> {
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      if (this.#waiting.size === 0) this.#silentMs = 0;
      this.#waiting.set(packet.id, { resolve, reject });
      this.#timer.ref();
      // Requests that are made together go to ssh in one write.
      const { stdin } = this.#ssh.child;
      if (!stdin.writableCorked) {
        stdin.cork();
        process.nextTick(() => stdin.uncork());
      }
      stdin.write(headerOf(packet));
      stdin.write(packet.body);
    });
  }

  #receive(packet: Packet): void {
    const id = this.#isGreeted ? packet.id : VERSION;
    const asker = this.#waiting.get(id);
    if (!asker || this.#isGreeted === (packet.type === REPLY.version))
      throw invalidReply("it answers no request");
    this.#isGreeted = true;
    this.#waiting.delete(id);
    if (this.#waiting.size === 0) this.#timer.unref();
    asker.resolve(packet);
  }

  #tick(): void {
    const longest = this.#isGreeted ? this.#limits.silenceMs : this.#limits.loginMs;
    this.#silentMs += TICK_MS;
    if (this.#waiting.size > 0 && this.#silentMs > longest)
      this.#fail(new ConnectionLost(`the server has sent nothing for ${Math.ceil(longest / 1000)} s`, true));
  }

  #fail(error: GitbaleError): void {
    if (this.failure) return;
    this.failure = error;
    clearInterval(this.#timer);
    this.#ssh.stop();
    for (const asker of this.#waiting.values()) asker.reject(error);
    this.#waiting.clear();
  }

  #explainEnd(code: number | null): GitbaleError {
    const { stderr, startFailure } = this.#ssh;
    const lastLine = quoteServer(stderr.trim().split("\n").at(-1) as string);
    const said = lastLine && ` (${lastLine})`;
    if (this.#isGreeted) return new ConnectionLost(`the connection was cut${said}`);
    if (code === 126 || code === 127)
      return new GitbaleError("UNSUPPORTED", `ssh here, or SFTP on the server, could not be started${said}`);
    if (/subsystem request failed/i.test(stderr) || (!startFailure && code !== null && code !== SSH_FAILED))
      return new GitbaleError(
        "UNSUPPORTED",
        `the server does not offer SFTP to this user; switch it on there${said}`,
      );
    const failure = sshFailure(SSH_FAILED, stderr, startFailure);
    // A name that does not exist is a typing error, unlike a name server that is out of reach.
    if (/name or service not known|nodename nor servname|no such host is known/i.test(stderr))
      return new GitbaleError("IO", failure.message);
    return failure instanceof TransientError ? new ConnectionLost(failure.message) : failure;
  }
}

function notSftp(output: Buffer): GitbaleError {
  return new GitbaleError(
    "UNSUPPORTED",
    `the server has answered with '${quoteServer(output.toString("utf8", 0, 100))}' in place of SFTP; the account must allow SFTP, and its shell must print nothing as it starts`,
  );
}

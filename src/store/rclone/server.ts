import { randomBytes } from "node:crypto";
import { lstatSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { GitbaleError } from "../../base/core/errors.js";
import { randomSuffix } from "../../base/durable/durable.js";
import { clearLeftovers } from "../../base/durable/leftovers.js";
import { OwnerMark } from "../../base/durable/owner-mark.js";
import { temporaryName } from "../../base/durable/temporary-names.js";
import { nodeFs } from "../../base/fs/file-system.js";
import type { Settings } from "../../base/jobs/settings.js";
import {
  call,
  type Endpoint,
  PORT_FILE,
  RcloneFailure,
  RcloneLost,
  SOCKET_FILE,
  withoutSecrets,
} from "./client.js";
import { rcloneEnvironment } from "./environment.js";
import { RcloneProcess } from "./process.js";

const OLDEST = [1, 60];
/** macOS allows the fewest bytes in a socket's path. */
const LONGEST_SOCKET_PATH = 103;
/** What rclone logs once it listens on a port. */
const SERVING = /Serving remote control on http:\/\/127\.0\.0\.1:(\d+)\//;
/** What rclone 1.60 and earlier, which cannot listen on a socket, log if they are asked to. */
const NO_SOCKETS = /listen tcp/;
/** The time and level before a line of the log, or the words before the answer to a request that was fatal. */
const LOG_PREFIX = /^([\d/]+ [\d:]+ )?([A-Z]+(\+\d)? ?:? |panic received: fatal error: )?/;
const LONGEST_START_MS = 60_000;
const RESTART_PAUSE_MS = 200;
const SHORTEST_PING_INTERVAL_MS = 1000;
const MISSED_PINGS_TO_RESTART = 3;

const FLAGS = [
  "--rc-serve",
  // An upload is one request, whose answer may take longer than the hour that rclone allows by default.
  "--rc-server-read-timeout=1000h",
  "--rc-server-write-timeout=1000h",
  // rclone keeps each answer in memory for this long.
  "--rc-job-expire-duration=10s",
];

interface Version {
  version: string;
  decomposed: number[];
}

/**
 * The `rclone rcd` of one run. It listens on a socket in a private folder, and also asks for a random login, which only
 * its environment has. If it dies or hangs, it is started again.
 */
export class RcloneServer {
  readonly endpoint: Endpoint;
  readonly #env: NodeJS.ProcessEnv;
  readonly #ownerMark = new OwnerMark();
  readonly #closing = new AbortController();
  #process: RcloneProcess | undefined;
  #pinger: NodeJS.Timeout | undefined;

  private constructor(settings: Settings) {
    const [user, password] = [16, 32].map((size) => randomBytes(size).toString("hex"));
    this.#env = { ...rcloneEnvironment(settings), RCLONE_RC_USER: user, RCLONE_RC_PASS: password };
    // On Windows, Node takes a socket's path for a named pipe, on which rclone cannot listen.
    const hasSocket = process.platform !== "win32";
    const name = temporaryName.scratchFolder(this.#ownerMark.text, randomSuffix());
    const fits = Buffer.byteLength(resolve(tmpdir(), name, SOCKET_FILE)) <= LONGEST_SOCKET_PATH;
    const parent = fits || !hasSocket ? resolve(tmpdir()) : "/tmp";
    clearLeftovers(nodeFs, parent);
    this.endpoint = { folder: join(parent, name), hasSocket, login: `${user}:${password}` };
  }

  /** `signal` aborts only the start. rclone counts as hung once it has answered nothing for `silenceMs`. */
  static async start(settings: Settings, signal: AbortSignal, silenceMs: number): Promise<RcloneServer> {
    const server = new RcloneServer(settings);
    try {
      await server.#launch(signal);
    } catch (error) {
      await server.close();
      throw error;
    }
    void server.#restartWhenEnded();
    server.#endWhenSilent(silenceMs);
    return server;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    clearInterval(this.#pinger);
    await this.#process?.stop();
    rmSync(this.endpoint.folder, { recursive: true, force: true });
    this.#ownerMark.release();
  }

  async #launch(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const { endpoint } = this;
    const { folder, hasSocket } = endpoint;
    makePrivateFolder(folder);
    const address = hasSocket ? join(folder, SOCKET_FILE) : "127.0.0.1:0";
    const rclone = new RcloneProcess(["rcd", `--rc-addr=${address}`, ...FLAGS], this.#env, folder);
    this.#process = rclone;
    const late = new AbortController();
    const giveUp = (): void => late.abort();
    const timer = setTimeout(giveUp, LONGEST_START_MS);
    signal.addEventListener("abort", giveUp);
    try {
      checkVersion(await this.#firstAnswer(rclone, late.signal));
      // rclone reads its config only when it needs it. A config that cannot be read should fail now, and only once.
      await call(endpoint, "config/listremotes", {}, late.signal);
    } catch (error) {
      // If the connection broke, rclone is about to end, and its last words give the reason.
      if (error instanceof RcloneLost && !late.signal.aborted) await Promise.race([rclone.ended, sleep(500)]);
      await rclone.stop(0);
      signal.throwIfAborted();
      if (error instanceof GitbaleError) throw error;
      if (!hasSocket || !NO_SOCKETS.test(rclone.output.stderr))
        throw startFailure(
          rclone,
          late.signal.aborted ? new RcloneFailure("it gave no answer in time") : error,
        );
      endpoint.hasSocket = false;
      return await this.#launch(signal);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", giveUp);
    }
  }

  /** Asks for rclone's version until rclone listens. */
  async #firstAnswer(rclone: RcloneProcess, signal: AbortSignal): Promise<Version> {
    for (;;) {
      await sleep(5, undefined, { signal });
      const port = SERVING.exec(rclone.output.stderr)?.[1];
      if (port && !this.endpoint.hasSocket) writeFileSync(join(this.endpoint.folder, PORT_FILE), port);
      try {
        return await call<Version>(this.endpoint, "core/version", {}, signal);
      } catch (error) {
        if (rclone.hasEnded || !(error instanceof RcloneLost)) throw error;
      }
    }
  }

  /** Meanwhile, requests fail as they would with any server that is down, and are tried again. */
  async #restartWhenEnded(): Promise<void> {
    const { signal } = this.#closing;
    try {
      for (;;) {
        await this.#process?.ended;
        // Another user's program could take a port that rclone has left, so no request may go there any more.
        for (const name of [SOCKET_FILE, PORT_FILE])
          rmSync(join(this.endpoint.folder, name), { force: true });
        await sleep(RESTART_PAUSE_MS, undefined, { signal, ref: false });
        await this.#launch(signal).catch(() =>
          sleep(10 * RESTART_PAUSE_MS, undefined, { signal, ref: false }),
        );
      }
    } catch {
      // The server was closed.
    }
  }

  /** Counts pings and not time, as this thread may itself have been too busy to see an answer. */
  #endWhenSilent(silenceMs: number): void {
    let missed = 0;
    const everyMs = Math.max(silenceMs / MISSED_PINGS_TO_RESTART, SHORTEST_PING_INTERVAL_MS);
    this.#pinger = setInterval(() => {
      if (missed++ === MISSED_PINGS_TO_RESTART) void this.#process?.stop(0);
      call(this.endpoint, "rc/noop", {}, this.#closing.signal).then(
        () => {
          missed = 0;
        },
        () => {},
      );
    }, everyMs).unref();
  }
}

/** A cleaner of temporary files may have removed the folder of a long run, and another user may then have made it. */
function makePrivateFolder(path: string): void {
  mkdirSync(path, { mode: 0o700, recursive: true });
  const status = lstatSync(path);
  if (!status.isDirectory() || status.uid !== (process.geteuid?.() ?? status.uid))
    throw new GitbaleError("IO", `rclone cannot be started, as ${path} is not this user's own folder`);
}

function checkVersion({ version, decomposed: [major, minor] }: Version): void {
  if (major < OLDEST[0] || (major === OLDEST[0] && minor < OLDEST[1]))
    throw new GitbaleError(
      "UNSUPPORTED",
      `an rclone store needs rclone ${OLDEST.join(".")} or later, and the one in PATH is ${version}`,
    );
}

function startFailure({ isMissing, output }: RcloneProcess, error: unknown): GitbaleError {
  if (isMissing)
    return new GitbaleError(
      "UNSUPPORTED",
      `an rclone store needs the program rclone, ${OLDEST.join(".")} or later, and PATH has none`,
    );
  const lines = output.stderr
    .split("\n")
    .filter((line) => line.trim() && !line.includes("Serving remote control"));
  const said = error instanceof RcloneFailure ? error.message : (lines.at(-1) ?? "it ended without a word");
  const reason = withoutSecrets(said.split("\n")[0].replace(LOG_PREFIX, ""));
  const advice = /decrypt|password/i.test(reason)
    ? ". gitbale does not ask for the password of rclone's config; RCLONE_CONFIG_PASS or RCLONE_PASSWORD_COMMAND gives it"
    : "";
  return new GitbaleError("IO", `rclone cannot be started: ${reason}${advice}`);
}

/** Logs in to a server once for a whole run, as each login may need a password or the touch of a key. */
import { randomUUID } from "node:crypto";
import { GitbaleError } from "../../base/core/errors.js";
import { Job } from "../../base/jobs/job.js";
import { canUseTerminal, Program } from "../settings/programs.js";
import { type SshServer, sftpCommand } from "../settings/ssh-command.js";
import { ConnectionLost, type Login, type Session } from "./session.js";
import { type SessionLimits, SshSession } from "./ssh-session.js";
import { serveThreads, ThreadLogin } from "./threads.js";

/** How long a refused login is not tried again. Servers ban an address that fails once for each repository. */
const PAUSE_AFTER_REFUSAL_MS = 60_000;
/** How long a server that is down is not tried again. Many requests may be waiting for that server. */
const PAUSE_AFTER_OUTAGE_MS = 250;
const TYPING_MS = 5 * 60_000;

/** The logins that this thread has made or uses, by their addresses in `RunConnections`. */
const logins = new Map<string, Login>();

/** The run's login to `server`. A new login begins at once, and its failure shows at the first request. */
export async function loginTo(
  job: Job,
  server: SshServer,
  limits: Omit<SessionLimits, "loginMs">,
): Promise<Login> {
  const name = `sftp ${JSON.stringify([server.user, server.host, server.port])}`;
  const address = await job.connections.addressOf(name, async () => {
    const mayPrompt = canUseTerminal(job);
    const loginMs = Math.max(limits.silenceMs, mayPrompt ? TYPING_MS : 0);
    const command = await sftpCommand(job, server, mayPrompt);
    const login = new SshLogin(new Job({ jobSettings: job.settings }), command, mayPrompt, {
      ...limits,
      loginMs,
    });
    const address = `gitbale-sftp-${randomUUID()}`;
    const stopServing = serveThreads(address, login);
    logins.set(address, login);
    login.session().catch(() => {});
    return {
      address,
      close() {
        logins.delete(address);
        stopServing();
        return login.close();
      },
    };
  });
  const login = logins.get(address) ?? new ThreadLogin(address);
  logins.set(address, login);
  return login;
}

class SshLogin implements Login {
  /** A job that only holds ssh's environment, since the login outlives the job that has asked for it. */
  readonly #job: Job;
  readonly #command: string[];
  readonly #mayPrompt: boolean;
  readonly #limits: SessionLimits;
  #latest: { session: SshSession; begun: Promise<Session> } | undefined;
  /** The time before which no new session is begun. */
  #nextTry = 0;
  #hasWorked = false;

  constructor(job: Job, command: string[], mayPrompt: boolean, limits: SessionLimits) {
    this.#job = job;
    this.#command = command;
    this.#mayPrompt = mayPrompt;
    this.#limits = limits;
  }

  async session(): Promise<Session> {
    this.#job.signal.throwIfAborted();
    if (!this.#latest || (this.#latest.session.failure && performance.now() >= this.#nextTry)) {
      const session = new SshSession(
        new Program(this.#job, this.#command, {}, this.#mayPrompt),
        this.#limits,
      );
      this.#latest = { session, begun: this.#begin(session) };
    }
    return this.#latest.begun;
  }

  async close(): Promise<void> {
    await this.#job.close();
    await this.#latest?.session.close();
  }

  async #begin(session: SshSession): Promise<Session> {
    this.#nextTry = Infinity;
    try {
      await session.begin();
      [this.#hasWorked, this.#nextTry] = [true, 0];
      return session;
    } catch (error) {
      await session.close();
      // A person at the terminal would sooner hear at once that the server is out of reach.
      const isWorthRetrying = error instanceof ConnectionLost && (this.#hasWorked || !this.#mayPrompt);
      this.#nextTry = performance.now() + (isWorthRetrying ? PAUSE_AFTER_OUTAGE_MS : PAUSE_AFTER_REFUSAL_MS);
      throw error instanceof ConnectionLost && !isWorthRetrying
        ? new GitbaleError("IO", error.message)
        : error;
    }
  }
}

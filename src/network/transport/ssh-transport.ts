/** Runs `git-upload-pack` or `git-receive-pack` on a server, through the user's ssh program. */
import { GitbaleError } from "../../base/core/errors.js";
import { writerOf } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { serverError, TransientError } from "../../format/protocol/errors.js";
import { FLUSH, PacketReader } from "../../format/protocol/pkt-line.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import { Program } from "../settings/programs.js";
import type { RemoteUrl } from "../settings/remote-url.js";
import { sshCommand } from "../settings/ssh-command.js";
import type { Connection, Service, Transport } from "./connection.js";
import { readWithTimeout, withTimeout } from "./waiting.js";

/** The exit code with which ssh reports a failure of its own. Any other code comes from the program on the server. */
export const SSH_FAILED = 255;
const NOT_STARTED = [126, 127];
const GOODBYE_MS = 500;

export function sshTransport(job: Job, config: Config, url: RemoteUrl): Transport {
  async function connect(service: Service, version: 0 | 2): Promise<Connection> {
    const ssh = new Program(job, await sshCommand(job, config, url, [service]), {
      GIT_PROTOCOL: version === 2 ? "version=2" : undefined,
    });
    const { stdin, stdout } = ssh.child;
    async function* output(): AsyncGenerator<Buffer> {
      yield* readWithTimeout(job, stdout);
      // Reaching the end of ssh's output is always a failure. Each reply of Git's protocol marks its own end, so nobody
      // reads this far unless ssh has ended early.
      throw sshFailure(await withTimeout(job, ssh.ended), ssh.stderr, ssh.startFailure);
    }
    const reader = new PacketReader(output());
    const write = writerOf(stdin, job.signal);
    return {
      greeting: reader,
      async request(body) {
        try {
          for (const block of body.blocks()) await withTimeout(job, write(block));
        } catch (error) {
          // If the server has closed its input, its output says why. So the write error is ignored, and the caller goes
          // on to read that output.
          if (!stdin.destroyed || job.signal.aborted) throw error;
        }
        return reader;
      },
      async close() {
        // Without a final flush packet, the server logs that the client hung up unexpectedly.
        stdin.end(FLUSH);
        await withTimeout(job, ssh.ended, GOODBYE_MS).catch(() => {});
        ssh.stop();
      },
    };
  }
  return { connect };
}

/** Turns ssh's exit code and standard error into an error that says what to do. */
export function sshFailure(code: number | null, stderr: string, startFailure?: Error): GitbaleError {
  if (startFailure)
    return new GitbaleError("UNSUPPORTED", `ssh could not be started: ${startFailure.message}`);
  const lines = stderr
    .split("\n")
    .filter((line) => !/^(Warning: Permanently added|debug\d|@@@|\s*$)/.test(line));
  const text = lines.slice(-4).join("\n");
  if (NOT_STARTED.includes(code ?? 0))
    return new GitbaleError(
      "UNSUPPORTED",
      `ssh here, or Git on the server, could not be started: ${quoteServer(text)}`,
    );
  if (code !== SSH_FAILED && text) return serverError(text);
  if (/host key verification failed/i.test(stderr))
    return new GitbaleError(
      "REFUSED",
      `ssh does not trust the server's key; connect once with ssh to check it (${quoteServer(text)})`,
    );
  if (/permission denied|authentication failures|bad configuration|bad owner/i.test(text))
    return new GitbaleError("REFUSED", `ssh could not log in: ${quoteServer(text)}`);
  return new TransientError(text ? `ssh failed: ${quoteServer(text)}` : "the transfer was cut short");
}

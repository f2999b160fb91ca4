import { type ChildProcess, spawn } from "node:child_process";
import type { Socket } from "node:net";
import { KiB } from "../../base/core/limits.js";

const KEPT_OUTPUT = 64 * KiB;
/** How long rclone may take to end by itself, as when it is saving a renewed token. */
const GRACE_MS = 2000;
const IS_WINDOWS = process.platform === "win32";
/** The exit code of a shell that cannot find a program. */
const NOT_FOUND = 127;

/** On a remote that is a local folder, only the owner may read the files, as in a folder store. */
const WITH_PRIVATE_FILES = 'umask 077; exec rclone "$@"';
/**
 * Waits for the end of its input, which comes when gitbale dies in whatever way. It then kills the process group `$1`
 * and removes the folder `$2`. Windows needs no such guard, as it ends a Node process's children with it.
 */
const GUARD = 'read -r line; kill -s KILL -- "-$1"; [ -z "$2" ] || rm -rf -- "$2"';

/**
 * One rclone process, which ends when gitbale does, and does not keep Node running. It has no terminal, so it cannot
 * prompt, and Ctrl-C leaves it running while gitbale removes its locks.
 */
export class RcloneProcess {
  /** Resolves to the exit code, or to `null` if the process was killed or could not be started. */
  readonly ended: Promise<number | null>;
  /** The last 64 KiB of each output. */
  readonly output = { stdout: "", stderr: "" };
  isMissing = false;
  hasEnded = false;
  readonly #child: ChildProcess;

  /** `folder` is removed if gitbale is killed. */
  constructor(args: string[], env: NodeJS.ProcessEnv, folder = "") {
    const [program, ...first] = IS_WINDOWS ? ["rclone"] : ["/bin/sh", "-c", WITH_PRIVATE_FILES, "sh"];
    const options = { env, detached: !IS_WINDOWS, windowsHide: true };
    const child = spawn(program, [...first, ...args], { ...options, stdio: ["ignore", "pipe", "pipe"] });
    this.#child = child;
    const guard =
      IS_WINDOWS || child.pid === undefined
        ? undefined
        : spawn("/bin/sh", ["-c", GUARD, "sh", String(child.pid), folder], {
            detached: true,
            stdio: ["pipe", "ignore", "ignore"],
          }).on("error", () => this.#signal("SIGKILL"));
    for (const name of ["stdout", "stderr"] as const)
      child[name]?.setEncoding("utf8").on("data", (text: string) => {
        this.output[name] = (this.output[name] + text).slice(-KEPT_OUTPUT);
      });
    for (const handle of [child, child.stdout, child.stderr, guard, guard?.stdin])
      (handle as Socket)?.unref();
    this.ended = new Promise((resolve) => {
      const end = (code: number | null): void => {
        // The guard must not outlive the process, whose id the system may give to another.
        guard?.kill("SIGKILL");
        this.hasEnded = true;
        resolve(code);
      };
      child.on("exit", (code) => {
        // rclone's own children, such as ssh or a password command, end with it.
        this.#signal("SIGKILL");
        this.isMissing = code === NOT_FOUND;
        // A daemon that a password command has started may hold the pipes open, and so delay `close`.
        const timer = setTimeout(end, 100, code);
        child.on("close", () => {
          clearTimeout(timer);
          end(code);
        });
      });
      child.on("error", (error: NodeJS.ErrnoException) => {
        this.isMissing = error.code === "ENOENT";
        this.output.stderr += error.message;
        end(null);
      });
    });
  }

  /** Ends the process, and waits for that. */
  async stop(graceMs = GRACE_MS): Promise<void> {
    if (this.hasEnded) return;
    this.#child.ref();
    this.#signal("SIGTERM");
    const timer = setTimeout(() => this.#signal("SIGKILL"), graceMs);
    await this.ended;
    clearTimeout(timer);
  }

  #signal(signal: NodeJS.Signals): void {
    const { pid } = this.#child;
    try {
      if (pid !== undefined && !this.hasEnded) IS_WINDOWS ? this.#child.kill() : process.kill(-pid, signal);
    } catch {
      // No process of the group is left.
    }
  }
}

import type * as Bull from "bullmq";
import type { Redis } from "ioredis";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";

export const QUEUE_NAME = "gitbale";

/** Reports trouble with Redis to the user at once, while the run is still waiting. */
export type Notice = (message: string) => void;

/**
 * A worker of an older release would ignore `--omit`, and store the refs. So a task with that option is queued with
 * this ending on its kind, which such a worker refuses.
 */
export const WITH_OMIT = "+omit";

/** What to do about each of Redis's refusals, by the code that begins its reply. */
const ADVICE: Record<string, string> = {
  OOM: "is full; raise its maxmemory, or free some",
  READONLY: "is a read-only replica; name its primary",
  MASTERDOWN: "is a replica that has lost its primary; name the primary",
  CROSSSLOT: "is part of a cluster; a queue needs a Redis without cluster mode",
  MOVED: "is part of a cluster; a queue needs a Redis without cluster mode",
  CLUSTERDOWN: "is part of a cluster; a queue needs a Redis without cluster mode",
  NOPERM: "does not allow this user all that a queue needs",
  NOAUTH: "asks for a password; write it into the queue's URL",
  WRONGPASS: "does not accept the password",
  MISCONF: "takes no writes, as it cannot save to its disk",
  NOREPLICAS: "takes no writes, as too few of its replicas are connected",
};

/** A script's refusal has its code in the middle of the text. */
const REFUSAL = new RegExp(`\\b(${Object.keys(ADVICE).join("|")})\\b`);

/** Returns a message if `error` is a refusal by Redis, and otherwise `undefined`. */
export function refusalMessage(url: string, error: unknown): string | undefined {
  if (!(error instanceof Error) || error.name !== "ReplyError") return undefined;
  // Redis 7.0 gives no code if it denies a command to a script.
  const code = /user executing the script/.test(error.message)
    ? "NOPERM"
    : (REFUSAL.exec(error.message)?.[1] ?? "");
  // The message names only the host, since the URL may hold a password.
  return `Redis at ${new URL(url).host} ${ADVICE[code] ?? "refuses a command"} (${error.message.split("\n")[0]})`;
}

const NOTICE_EVERY_MS = 60_000;

/** Returns a handler for errors that tells of Redis's refusals, at most once a minute, and ignores other errors. */
export function refusalTeller(url: string, tell: Notice = () => {}): (error: unknown) => void {
  let toldAt = -Infinity;
  return (error) => {
    const problem = refusalMessage(url, error);
    if (!problem || performance.now() - toldAt < NOTICE_EVERY_MS) return;
    toldAt = performance.now();
    tell(problem);
  };
}

/**
 * Connects to Redis. If the first attempt fails, this throws. If the connection is lost later, it reconnects by itself.
 * The connection closes with the job.
 */
export async function connect(
  job: Job,
  url: string,
  tell: Notice = () => {},
): Promise<{ bull: typeof Bull; connection: Redis }> {
  if (!/^rediss?:\/\//.test(url) || !URL.canParse(url))
    throw new GitbaleError("USAGE", "a queue is written redis://host:port or rediss://host:port");
  const [bull, ioredis] = await Promise.all([import("bullmq"), import("ioredis")]).catch((error) => {
    if (!hasCode(error, "ERR_MODULE_NOT_FOUND")) throw error;
    throw new GitbaleError(
      "UNSUPPORTED",
      "a queue needs two more packages beside gitbale: npm install bullmq ioredis",
    );
  });
  const connection = new ioredis.Redis(url, { lazyConnect: true, maxRetriesPerRequest: null });
  job.defer(() => connection.disconnect());
  const failed = new Promise<never>((_, reject) => connection.on("error", reject));
  try {
    await unlessAborted(Promise.race([failed, connection.connect()]), job.signal);
  } catch (error) {
    job.signal.throwIfAborted();
    const { code, message } = error as NodeJS.ErrnoException;
    throw new GitbaleError(
      "IO",
      refusalMessage(url, error) ?? `Redis at ${new URL(url).host} cannot be used: ${message || code}`,
    );
  }
  let isAway = false;
  const note = (isNowAway: boolean): void => {
    if (isAway !== isNowAway && !job.signal.aborted)
      tell(`Redis at ${new URL(url).host} ${isNowAway ? "cannot be reached; waiting for it" : "is back"}`);
    isAway = isNowAway;
  };
  connection.on("reconnecting", () => note(true)).on("ready", () => note(false));
  return { bull, connection };
}

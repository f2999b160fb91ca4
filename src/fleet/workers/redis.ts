import type * as Bull from "bullmq";
import type { Redis } from "ioredis";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";

export const QUEUE_NAME = "gitbale";

/** Reports trouble with Redis to the user at once, while the run is still waiting. */
export type Notice = (message: string) => void;

/** Returns a message if `error` is Redis's refusal to take more data, and otherwise `undefined`. */
export function outOfMemoryMessage(url: string, error: unknown): string | undefined {
  return /\bOOM\b/.test((error as Error | undefined)?.message ?? "")
    ? `Redis at ${new URL(url).host} is full; raise its maxmemory, or free some`
    : undefined;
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
    // The message names only the host, since the URL may hold a password.
    throw new GitbaleError("IO", `Redis at ${new URL(url).host} cannot be used: ${message || code}`);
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

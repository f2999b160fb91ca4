/** Requests to S3 as it really is: it goes away for a while, stalls, and refuses without a word. */
import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { S3Client } from "@aws-sdk/client-s3";
import { GitbaleError } from "../../base/core/errors.js";

const USUAL_PATIENCE_SECONDS = 90;
/** After this many requests in a row have been given up in silence, others are not even made for a while. */
const SILENCES_TO_GIVE_UP = 4;
const [SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS] = [100, 8000];

const PASSING_CODES =
  /^(E(CONN(RESET|REFUSED|ABORTED)|PIPE|TIMEDOUT|AI_AGAIN|NOTFOUND|(NET|HOST)(UNREACH|DOWN))|TimeoutError|RequestTimeout|SlowDown|BadDigest|IncompleteBody)$/;

const STATUS_TEXTS: Record<number, string> = {
  301: "the bucket is in another region",
  400: "the server does not take this request",
  403: "the keys are wrong, or may not do this",
  404: "the bucket does not exist",
  405: "the server does not allow this",
  501: "the server cannot do this",
};

interface Failure extends NodeJS.ErrnoException {
  $metadata?: { httpStatusCode?: number; clockSkewCorrected?: boolean };
}

export function statusOfFailure(error: unknown): number | undefined {
  return (error as Failure | undefined)?.$metadata?.httpStatusCode;
}

/** `permission` is the one that the request needs, such as `s3:PutObject`. */
export function describeFailure(error: unknown, permission: string): string {
  const { name, code, message } = error as Failure;
  const status = statusOfFailure(error);
  if (name === "CredentialsProviderError")
    return `${name}: ${message}; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`;
  const kind = code ?? (status && /^(Unknown|Error$|\d)/.test(name) ? `HTTP ${status}` : name);
  const hasMessage = message && message !== "UnknownError" && !message.includes("Deserialization error");
  const text = hasMessage ? message : (STATUS_TEXTS[status ?? 0] ?? "the server has failed");
  return `${kind}: ${text}${status ? ` (${permission})` : ""}`;
}

function patienceMs(): number {
  const text = process.env.GITBALE_S3_PATIENCE || String(USUAL_PATIENCE_SECONDS);
  if (!/^[1-9]\d{0,5}$/.test(text))
    throw new GitbaleError("USAGE", "GITBALE_S3_PATIENCE must be a whole number of seconds");
  return 1000 * Number(text);
}

/** One for each set of settings, so that a run over many repositories finds its credentials once, and waits out an outage once. */
const connections = new Map<string, Promise<S3Connection>>();

export class S3Connection {
  readonly client: S3Client;
  readonly #patienceMs: number;
  /** When requests began to fail with none succeeding since, and when the last of them did. */
  #outage: { start: number; latest: number } | undefined;
  /** The requests, one after another, that were given up with no reply since, and the last of them. */
  #silence: { count: number; time: number; error: unknown } | undefined;

  private constructor(client: S3Client, patience: number) {
    this.client = client;
    this.#patienceMs = patience;
  }

  static get(): Promise<S3Connection> {
    const settings = JSON.stringify(
      Object.entries(process.env).filter(([name]) => /^AWS_(?!SDK_JS)|^GITBALE_S3_/.test(name)),
    );
    if (!connections.has(settings)) connections.set(settings, S3Connection.#open(patienceMs()));
    return connections.get(settings) as Promise<S3Connection>;
  }

  static async #open(patience: number): Promise<S3Connection> {
    const { env } = process;
    // The SDK's notice about future Node versions is for us, and would fill the users' cron mail.
    env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
    const { config } = new S3Client({});
    const endpoint = await config.serviceConfiguredEndpoint?.();
    const client = new S3Client({
      region: await config.region().catch(() => env.AWS_DEFAULT_REGION || "us-east-1"),
      followRegionRedirects: true,
      // Other servers than Amazon's seldom have a host name for each bucket.
      forcePathStyle: Boolean(endpoint),
      maxAttempts: 1,
      requestHandler: { connectionTimeout: Math.min(20_000, patience / 3), socketTimeout: patience / 3 },
    });
    // Object Lock wants this header on uploads, and many servers on deletions.
    client.middlewareStack.add(
      (next) => (args) => {
        const { body, headers } = args.request as { body?: unknown; headers: Record<string, string> };
        if (typeof body === "string" || body instanceof Uint8Array)
          headers["content-md5"] = hash("md5", body, "base64");
        return next(args);
      },
      { step: "build" },
    );
    return new S3Connection(client, patience);
  }

  /** Makes a request until it succeeds, fails for good, or `signal` says to stop trying. */
  async persist<T>(request: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const start = performance.now();
    const silence = this.#silence;
    if (silence && silence.count >= SILENCES_TO_GIVE_UP && start - silence.time < this.#patienceMs / 3)
      throw silence.error;
    for (let failures = 1; ; failures++) {
      try {
        const reply = await request();
        this.#outage = this.#silence = undefined;
        return reply;
      } catch (error) {
        const { name, code, $metadata } = error as Failure;
        const status = statusOfFailure(error) ?? 0;
        const isPassing =
          PASSING_CODES.test(code ?? name) || status === 429 || (status >= 500 && status !== 501);
        const isSkewed = failures === 1 && ($metadata?.clockSkewCorrected || name === "RequestTimeTooSkewed");
        if (!isPassing && status !== 0) this.#outage = undefined;
        if (status !== 0) this.#silence = undefined;
        if (isSkewed || (isPassing && (await this.pause(start, failures, signal)))) continue;
        if (name === "TimeoutError" && code !== "ECONNRESET" && code !== "EPIPE" && this.#silence === silence)
          this.#silence = { count: (silence?.count ?? 0) + 1, time: performance.now(), error };
        throw error;
      }
    }
  }

  /** Waits before another try at what has failed since `start`, and says whether that is still worth making. */
  async pause(start: number, failures: number, signal: AbortSignal): Promise<boolean> {
    const now = performance.now();
    // One that nobody has met for long may be over, as between a worker's jobs.
    const isOngoing = this.#outage && now - this.#outage.latest < this.#patienceMs / 2;
    this.#outage = { start: isOngoing && this.#outage ? this.#outage.start : start, latest: now };
    const left = Math.min(start, this.#outage.start) + this.#patienceMs - now;
    if (left <= 0 || signal.aborted || failures >= Number(process.env.AWS_MAX_ATTEMPTS || Infinity))
      return false;
    const longest = Math.min(LONGEST_PAUSE_MS, SHORTEST_PAUSE_MS * 2 ** failures, left);
    await sleep(longest * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => {});
    return !signal.aborted;
  }
}

/** Sets up the AWS SDK's client, and turns its errors into gitbale's. */
import { hash } from "node:crypto";
import { S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { longestOutageMs, Retries, Unavailable } from "../backends/retries.js";
import { ProxyingHandler } from "./s3-proxy.js";

const TRANSIENT_CODES =
  /^(E(CONN(RESET|REFUSED|ABORTED)|PIPE|TIMEDOUT|AI_AGAIN|NOTFOUND|(NET|HOST)(UNREACH|DOWN))|UND_ERR_(SOCKET|\w+_TIMEOUT|RES_CONTENT_LENGTH_MISMATCH|PRX_CONN)|TimeoutError|RequestTimeout|InternalError|SlowDown|BadDigest|IncompleteBody)$/;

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

/**
 * Whether the server has refused a request because this machine's clock is wrong. The SDK corrects for the difference
 * after such a refusal, so a second try works.
 */
export function isClockSkew(error: unknown): boolean {
  const { name, $metadata } = error as Failure;
  return $metadata?.clockSkewCorrected === true || name === "RequestTimeTooSkewed";
}

/** Whether an error of `translateFailure` says that the server does not know an upload in parts, or one of its parts. */
export function isUploadUnknown(error: unknown): boolean {
  const cause = (error as Error).cause as Failure | undefined;
  return cause?.name === "NoSuchUpload" || cause?.name === "InvalidPart";
}

/**
 * Turns an error of the SDK into gitbale's, which is `Unavailable` if a retry may succeed. `place` names the file,
 * and `permission` is the right that the request needs, such as `PutObject`.
 */
export function translateFailure(error: unknown, place: string, permission: string): GitbaleError {
  const { name, code, message } = error as Failure;
  if (name === "NoSuchKey") return new GitbaleError("NOT_FOUND", `${place} is missing`);
  // undici gives a proxy's answer to CONNECT only in its message.
  const status = statusOfFailure(error) ?? Number(/^Proxy response \((\d+)\)/.exec(message)?.[1] ?? 0);
  const problem = describeFailure(error, permission);
  if (!TRANSIENT_CODES.test(code ?? name) && status !== 429 && (status < 500 || status === 501))
    return new GitbaleError("IO", `${place}: ${problem}`, { cause: error });
  const isSilent =
    (name === "TimeoutError" || code?.endsWith("_TIMEOUT")) && code !== "ECONNRESET" && code !== "EPIPE";
  return new Unavailable(status ? "busy" : isSilent ? "silent" : "disconnected", problem, error);
}

export function describeFailure(error: unknown, permission: string): string {
  const { name, code, message } = error as Failure;
  const status = statusOfFailure(error);
  if (name === "CredentialsProviderError")
    return `${name}: ${message}; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`;
  const kind = code ?? (status && /^(Unknown|Error$|\d)/.test(name) ? `HTTP ${status}` : name);
  const hasMessage = message && message !== "UnknownError" && !message.includes("Deserialization error");
  const text = hasMessage ? message : (STATUS_TEXTS[status ?? 0] ?? "the server has failed");
  return `${kind}: ${text}${status ? ` (s3:${permission})` : ""}`;
}

export interface S3Connection {
  client: S3Client;
  retries: Retries;
  /** Set once the server has listed a folder that holds only folders. See `s3-listing.ts`. */
  listsAllFolders?: boolean;
}

/**
 * Stores with the same settings share a connection, so that a run over many repositories looks up the AWS credentials
 * only once.
 */
const connections = new Map<string, Promise<S3Connection>>();

export function connectToS3(job: Job): Promise<S3Connection> {
  const settings = JSON.stringify(
    Object.entries(job.settings).filter(([name]) => /^AWS_(?!SDK_JS)|^GITBALE_S3_|_proxy$/i.test(name)),
  );
  const known = connections.get(settings);
  if (known) return known;
  const connection = newConnection(job, longestOutageMs(job, "GITBALE_S3_PATIENCE"));
  connections.set(settings, connection);
  // A worker runs for weeks, so it must try a failed set-up again, as after its AWS files have been corrected.
  connection.catch(() => connections.delete(settings));
  return connection;
}

/**
 * The job's AWS profile, credentials, region and endpoint, in the SDK's own order of precedence. Whatever the job's
 * settings lack, the SDK looks for in the process's environment and in its config files.
 */
async function clientConfigOf(job: Job): Promise<S3ClientConfig> {
  const aws = (name: string): string | undefined => job.setting(`AWS_${name}`) || undefined;
  const [profile, accessKeyId, secretAccessKey] = ["PROFILE", "ACCESS_KEY_ID", "SECRET_ACCESS_KEY"].map(aws);
  const hasKeys = !profile && accessKeyId && secretAccessKey;
  const { config } = new S3Client({ profile, region: aws("REGION") });
  const named = aws("ENDPOINT_URL_S3") ?? aws("ENDPOINT_URL");
  // If the endpoint comes from the process's environment, the SDK is left to find it, because only the SDK's own
  // look-up obeys the setting `ignore_configured_endpoint_urls`.
  const isOwn = named && named !== (process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL);
  const endpoint = isOwn ? named : await config.serviceConfiguredEndpoint?.();
  const style = addressingStyleOf(job);
  return {
    profile,
    credentials: hasKeys ? { accessKeyId, secretAccessKey, sessionToken: aws("SESSION_TOKEN") } : undefined,
    region: await config.region().catch(() => aws("DEFAULT_REGION") ?? "us-east-1"),
    endpoint,
    // By default a custom endpoint gets the bucket in the URL's path, as servers other than Amazon's seldom have a host
    // name for each bucket.
    forcePathStyle: style === "auto" ? Boolean(endpoint) : style === "path",
  };
}

/**
 * The profile's `addressing_style` is not read, as it is meant for AWS's command line, and following it would
 * change where the requests of a working set-up go.
 */
function addressingStyleOf(job: Job): string {
  const style = job.setting("GITBALE_S3_ADDRESSING_STYLE")?.toLowerCase() || "auto";
  if (["auto", "path", "virtual"].includes(style)) return style;
  throw new GitbaleError("USAGE", "GITBALE_S3_ADDRESSING_STYLE must be virtual, path or auto");
}

async function newConnection(job: Job, outageMs: number): Promise<S3Connection> {
  // The SDK's notice about future Node versions is meant for developers, and would fill the users' cron mail.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const client = new S3Client({
    ...(await clientConfigOf(job)),
    followRegionRedirects: true,
    maxAttempts: 1,
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    requestHandler: new ProxyingHandler(job, {
      connectionTimeout: Math.min(20_000, outageMs / 3),
      socketTimeout: outageMs / 3,
    }),
  });
  // Content-MD5 is the only checksum that a request gets. Object Lock requires one on uploads, and many servers require
  // this one on deletions. The SDK's own CRC32 is refused by some servers, and by others if it comes beside Content-MD5.
  client.middlewareStack.add(
    (next) => (args) => {
      const { body, headers } = args.request as { body?: unknown; headers: Record<string, string> };
      for (const name of Object.keys(headers))
        if (/^x-amz-(sdk-)?checksum-/i.test(name)) delete headers[name];
      if (typeof body === "string" || body instanceof Uint8Array)
        headers["content-md5"] = hash("md5", body, "base64");
      return next(args);
    },
    { step: "build", priority: "low" },
  );
  return { client, retries: new Retries(outageMs, Number(job.setting("AWS_MAX_ATTEMPTS") || Infinity)) };
}

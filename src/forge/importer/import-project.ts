/** Has Gitea's importer pull one saved project from gitbale. */
import { pipeline } from "node:stream/promises";
import type { MigrateRepoOptions } from "gitea-js";
import { GitbaleError } from "../../base/core/errors.js";
import { timed } from "../../base/core/format.js";
import { Job } from "../../base/jobs/job.js";
import { nameOfPath, ownerOfPath } from "../../format/forge/settings.js";
import { TransientError } from "../../format/protocol/errors.js";
import { ForgeClient } from "../../network/forges/client.js";
import { longestWaitMs } from "../../network/settings/timeouts.js";
import { HttpError, ServerFailed } from "../../network/transport/http-session.js";
import { advertise, type Clone, prepareClone } from "./clone-answers.js";
import { GiteaAnswers, type ImportedProject, OFFERED_PATH } from "./gitea-answers.js";
import type { Answer, ImportServer, Offer } from "./import-server.js";

/** The importer could not or would not ask gitbale for anything, so no other project's import would succeed either. */
export class ImporterUnavailable extends GitbaleError {}

/** Imports a project as the private repository `path`. If the import fails, Gitea itself removes the repository. */
export async function importProject(
  parent: Job,
  { kind, base }: ForgeClient,
  server: ImportServer,
  path: string,
  project: ImportedProject & Clone,
): Promise<void> {
  const sendPack = await prepareClone(parent, project);
  const offer = await server.offer((made) => answering(parent, project, made, sendPack));
  const json: MigrateRepoOptions = {
    service: "gitea",
    clone_addr: `${offer.origin}/${OFFERED_PATH}.git`,
    auth_token: offer.token,
    repo_owner: ownerOfPath(path),
    repo_name: nameOfPath(path),
    description: project.description,
    private: true,
    ...{ issues: true, pull_requests: true, labels: true, milestones: true, releases: true },
  };
  parent.startPhase("Importing issues", project.metadata.saved.keys.length);
  // Gitea answers only when the import is over. It counts as hung if it has asked for nothing for a long time.
  const job = new Job(parent.childOptions());
  const [start, patience] = [performance.now(), longestWaitMs(job)];
  const watch = setInterval(() => {
    if (performance.now() - (offer.lastRequest ?? start) > patience)
      job.abort(
        new GitbaleError(
          "LIMIT",
          `the import has made no progress for ${timed(patience / 1000)}; GITBALE_REMOTE_PATIENCE scales that limit`,
        ),
      );
  }, patience / 30);
  try {
    await job.finish(() =>
      new ForgeClient(job, kind, base)
        .change("POST", "/repos/migrate", { json, isSlow: true })
        .catch((error) => {
          throw explained(error, offer);
        }),
    );
    if (offer.failure) throw offer.failure;
  } finally {
    clearInterval(watch);
    offer.withdraw();
  }
}

function answering(
  job: Job,
  project: ImportedProject & Clone,
  offer: Offer,
  sendPack: Awaited<ReturnType<typeof prepareClone>>,
): Answer {
  const answers = new GiteaAnswers(project, offer);
  return async (path, query, request, reply) => {
    if (path === `/${OFFERED_PATH}.git/git-upload-pack`) return sendPack(request, reply);
    if (request.method !== "GET") return void reply.writeHead(405).end();
    if (path === `/${OFFERED_PATH}.git/info/refs` && query.get("service") === "git-upload-pack")
      return advertise(project, reply);
    if (path === "/files/empty.patch") return void reply.end();
    const file = path.startsWith("/files/") && answers.fileOf(path.slice("/files/".length));
    if (file)
      return project.metadata.withFile(file, ({ size, blocks }) =>
        pipeline(blocks(), reply.writeHead(200, { "content-length": size })),
      );
    const json = path.startsWith("/api/v1/")
      ? answers.answer(path.slice("/api/v1".length), query)
      : undefined;
    if (/\/issues\/\d+\/comments$/.test(path) && Number(query.get("page")) <= 1) job.done++;
    await job.pause();
    reply
      .writeHead(json === undefined ? 404 : 200, { "content-type": "application/json" })
      .end(JSON.stringify(json ?? {}));
  };
}

/** Says what to change if the importer has failed. Gitea's own messages name no setting. */
function explained(error: unknown, { origin, lastRequest, failure }: Offer): unknown {
  if (failure) return failure;
  if (!(error instanceof HttpError || error instanceof TransientError)) return error;
  const status = error instanceof HttpError || error instanceof ServerFailed ? error.status : undefined;
  const { message } = error;
  if (lastRequest !== undefined) {
    const isCut = status === undefined || status === 502 || status === 504;
    const advice = isCut
      ? ". An import is one long request, so a proxy before Gitea needs a long enough timeout"
      : "";
    return new GitbaleError(error.code, `Gitea's importer has failed: ${message}${advice}`);
  }
  const unavailable = (advice: string): GitbaleError =>
    new ImporterUnavailable(
      "REFUSED",
      `Gitea's importer, which alone can restore issues, has not asked gitbale at ${origin} for them: ${message}. ${advice}. --objects-only restores without metadata`,
    );
  if (/disabled migrations/.test(message))
    return unavailable("Set DISABLE_MIGRATIONS = false under [repository] in Gitea's app.ini");
  if (/disallowed host|not allowed/.test(message))
    return unavailable(
      "Under [migrations] in Gitea's app.ini, set ALLOW_LOCALNETWORKS = true, and if ALLOWED_DOMAINS is set, add that address to it",
    );
  if (status !== 500 && !/dial|connect/.test(message)) return error;
  return unavailable(
    "Give --listen an address of this machine that Gitea can reach, and set ALLOW_LOCALNETWORKS = true under [migrations] in Gitea's app.ini",
  );
}

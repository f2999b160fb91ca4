/**
 * A stand-in for GitHub Enterprise Server on loopback, written from GitHub's API description. It serves the REST API
 * under `/api/v3`, Git, LFS and attachments. `github-stand-in-state.ts` has the helpers that fill it, and
 * `github-stand-in-sample.ts` a sample project.
 *
 * The server runs in the test's own process, so a program that talks to it must not be run synchronously.
 */
import { TOKEN } from "./forge-server.js";
import { sendJson, startFront } from "./front.js";
import { serveGit } from "./github-stand-in-git.js";
import { issueRoutes } from "./github-stand-in-issues.js";
import { newViews } from "./github-stand-in-json.js";
import { ownerRoutes } from "./github-stand-in-owners.js";
import { releaseRoutes } from "./github-stand-in-releases.js";
import { refusal } from "./github-stand-in-routes.js";
import { settingsRoutes } from "./github-stand-in-settings.js";
import { newState } from "./github-stand-in-state.js";
import { addLfsServer } from "./lfs-server.js";

const HOUR = 3_600_000;

export async function startGitHub({ token = TOKEN } = {}) {
  const [front, storage] = [await startFront(), await startFront()];
  const hub = Object.assign(newState(front.url), {
    url: front.url,
    token,
    /** The token's user. `keeper` is a site administrator. */
    login: "keeper",
    /** If false, the token may only read, and sees no draft release. */
    canPush: true,
    /** The status with which a section is refused, as in `{ protection: 404, "pull requests": 403 }`. */
    denied: {},
    /** If true, a private repository has no branch protection and no rulesets. */
    hasFreePlan: false,
    /** Set `{ limit, remaining }` for a rate limit. It is full again an hour after its first request, by `time`. */
    quota: undefined,
    largestPage: 100,
    /** The repository-wide lists of comments answer 422 after this page. */
    mostCommentPages: 300,
    uploadOrigin: front.url,
    /** Each request to the API, as in `GET /repos/team/app/labels?per_page=100`. */
    log: [],
    /** Each push, as `{ path, hasActions }`. */
    pushes: [],
    /** The server itself, for handlers that spoil requests, and the other origin to which downloads are redirected. */
    front,
    storage,
    signed: new Map(),
    /** A repository's URL, with the token as its password. */
    urlOf: (path) => `${front.url.replace("//", `//x-access-token:${token}@`)}/${path}.git`,
    stop: () => [front, storage].map((server) => server.stop()),
  });
  front.handlers.push(serveApi(hub), serveGit(hub), ({ url, headers }, reply) => {
    if (!hub.uploads.has(url.pathname)) return false;
    const status = hub.denied.attachments ?? (headers.authorization?.endsWith(` ${token}`) ? 302 : 404);
    hub.signed.set(url.pathname, () => hub.uploads.get(url.pathname));
    return reply.writeHead(status, { location: storage.url + url.pathname }).end();
  });
  // Like a bucket, the storage refuses a request that has a login besides the signature.
  storage.handlers.push(
    ({ url, headers }, reply) =>
      hub.signed.has(url.pathname) &&
      (headers.authorization ? reply.writeHead(400).end() : reply.end(hub.signed.get(url.pathname)())),
  );
  return Object.assign(hub, { lfs: addLfsServer(front, storage) });
}

function serveApi(hub) {
  const json = newViews(hub);
  const routes = [ownerRoutes, issueRoutes, releaseRoutes, settingsRoutes]
    .flatMap((routesOf) => routesOf(hub, json))
    .map(([route, section, handler]) => {
      const source = route
        .replaceAll(":", "([^/]+)")
        .replace("*", "(.+)")
        .replace(" R", " /repos/([^/]+/[^/]+)");
      return { pattern: new RegExp(`^${source}$`), isOfRepository: route.includes(" R"), section, handler };
    });

  function answer({ method, url, headers, body: bytes }, area, path) {
    const hasToken = [`Bearer ${hub.token}`, `token ${hub.token}`].includes(headers.authorization);
    const line = `${area === "uploads" && method === "POST" ? "UPLOAD" : method} ${path}`;
    const route = routes.find(({ pattern }) => pattern.test(line));
    if (!headers["user-agent"]) throw refusal(403, "A User-Agent is required");
    if (!route) return undefined;
    const needsToken =
      method !== "GET" || ["user", "teams", "collaborators", "protection"].includes(route.section);
    if (!hasToken && (headers.authorization || needsToken)) throw refusal(401, "Bad credentials");
    const parts = route.pattern.exec(line).slice(1).map(decodeURIComponent);
    const repository = route.isOfRepository ? hub.repository(parts.shift()) : undefined;
    if (route.isOfRepository && (!repository || (repository.private && !hasToken))) return undefined;
    const denial = hub.denied[route.section] ?? (method !== "GET" && !hub.canPush && 403);
    if (denial)
      throw refusal(
        denial,
        denial === 404 ? "Not Found" : "Resource not accessible by personal access token",
      );
    const body = area === "v3" && bytes.length > 0 ? JSON.parse(bytes) : {};
    if (repository?.archived && method !== "GET" && JSON.stringify(body) !== '{"archived":false}')
      throw refusal(403, "Repository was archived so is read-only.");
    return route.handler(
      { repository, url, query: url.searchParams, headers, body, bytes, hasToken },
      ...parts,
    );
  }

  return (request, reply) => {
    const { method, url } = request;
    const [, area, path] = /^\/api\/(v3|uploads)(\/.*)$/.exec(url.pathname) ?? [];
    if (!area) return false;
    hub.log.push(`${method} ${path}${url.search}`);
    reply.setHeader("date", new Date(hub.time).toUTCString());
    try {
      spendQuota(hub, reply);
      const value = answer(request, area, path);
      if (value === undefined) throw refusal(404, "Not Found");
      if (value === null) return reply.writeHead(204).end();
      return value.isList
        ? sendPage(hub, url, value, reply)
        : sendJson(reply, value, method === "POST" ? 201 : 200);
    } catch (error) {
      return sendJson(reply, { message: error.message }, error.status ?? 501, error.headers);
    }
  };
}

function spendQuota({ quota, time }, reply) {
  if (!quota) return;
  if (time >= quota.reset) Object.assign(quota, { remaining: quota.limit, reset: undefined });
  quota.reset ??= time + HOUR;
  const isSpent = quota.remaining === 0;
  if (!isSpent) quota.remaining--;
  reply.setHeader("x-ratelimit-limit", quota.limit);
  reply.setHeader("x-ratelimit-remaining", quota.remaining);
  reply.setHeader("x-ratelimit-reset", Math.ceil(quota.reset / 1000));
  if (isSpent) throw refusal(403, "API rate limit exceeded for user");
}

function sendPage(hub, url, { items, view, mostPages }, reply) {
  const size = Math.min(Number(url.searchParams.get("per_page") ?? 30), hub.largestPage);
  const [page, last] = [Number(url.searchParams.get("page") ?? 1), Math.ceil(items.length / size)];
  if (page > mostPages)
    throw refusal(
      422,
      "In order to keep the API fast for everyone, pagination is limited for this resource.",
    );
  const linkTo = (number, relation) => {
    const target = new URL(url);
    target.searchParams.set("page", number);
    return `<${target}>; rel="${relation}"`;
  };
  const links = [
    ...(page < last ? [linkTo(page + 1, "next"), linkTo(Math.min(last, mostPages + 1), "last")] : []),
    ...(page > 1 ? [linkTo(page - 1, "prev"), linkTo(1, "first")] : []),
  ];
  const shown = items.slice((page - 1) * size, page * size).map((item) => view(item));
  return sendJson(reply, shown, 200, links.length > 0 ? { link: links.join(", ") } : {});
}

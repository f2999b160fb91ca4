/** A stand-in for GitLab on loopback, written from its API docs. It keeps all but the Git repositories in memory. */
import { TOKEN } from "./forge-server.js";
import { sendJson, startFront } from "./front.js";
import { accessRoutes } from "./gitlab-stand-in-access.js";
import { contentRoutes } from "./gitlab-stand-in-content.js";
import { addGit } from "./gitlab-stand-in-git.js";
import { projectRoutes } from "./gitlab-stand-in-projects.js";
import { GitLabState, Refusal, refuse } from "./gitlab-stand-in-state.js";

export { fillSample } from "./gitlab-stand-in-sample.js";
export { TOKEN };

/**
 * Starts an empty GitLab, whose administrator `root` has `TOKEN`. `GitLabState` has the switches, and the methods that
 * fill it. The result also has `url`, `stop`, the log of `requests`, `lfs` as `addLfsServer` gives it, and `front`,
 * whose `handlers` can spoil a request.
 */
export async function startGitLab() {
  const front = await startFront();
  const gitlab = new GitLabState(front.url);
  gitlab.addUser("root", { is_admin: true, token: TOKEN });
  const routes = Object.entries({
    ...projectRoutes(gitlab),
    ...contentRoutes(gitlab),
    ...accessRoutes(gitlab),
  });
  front.handlers.push((seen, reply) => {
    if (!seen.url.pathname.startsWith("/api/v4/")) return false;
    reply.setHeader("date", new Date(gitlab.now()).toUTCString());
    try {
      countRequest(gitlab, reply);
      return answer(gitlab, routes, seen, reply);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return sendJson(reply, { message: error.message }, error.status);
    }
  });
  const lfs = addGit(gitlab, front);
  return Object.assign(gitlab, { front, lfs, requests: front.requests, stop: front.stop });
}

function countRequest(gitlab, reply) {
  const { rateLimit } = gitlab;
  if (!rateLimit) return;
  const { limit, resetIn = 3600 } = rateLimit;
  const left = rateLimit.remaining ?? limit;
  rateLimit.remaining = Math.max(0, left - 1);
  reply.setHeader("ratelimit-limit", limit).setHeader("ratelimit-remaining", rateLimit.remaining);
  reply.setHeader("ratelimit-reset", Math.ceil(gitlab.now() / 1000) + resetIn);
  if (left > 0) return;
  reply.setHeader("retry-after", resetIn);
  refuse(429, "Retry later");
}

/** The paths that `denied` can close, by the reader's names for its sections. */
const SECTIONS = {
  issues: /^\/projects\/[^/]+\/issues/,
  "pull requests": /^\/projects\/[^/]+\/merge_requests/,
  labels: /^\/projects\/[^/]+\/labels/,
  milestones: /^\/projects\/[^/]+\/milestones/,
  releases: /^\/projects\/[^/]+\/releases/,
  protection: /^\/projects\/[^/]+\/(protected_|approval_rules)/,
  collaborators: /^\/projects\/[^/]+\/members$/,
  teams: /^\/groups\/[^/]+\/members$/,
  attachments: /^\/projects\/[^/]+\/(uploads|packages)/,
};

/**
 * A route's name is a method and a path. `:project` and `:group` are looked up, `:name` takes one part of the path, and
 * `*name` takes the rest. A route returns JSON, a whole list to be paged, a file's bytes, or nothing.
 */
function answer(gitlab, routes, { method, url, headers, body }, reply) {
  const path = url.pathname.slice("/api/v4".length);
  const token = headers.authorization?.replace("Bearer ", "");
  const user = token && (gitlab.users.find((each) => each.token === token) ?? refuse(401, "Unauthorized"));
  if (method !== "GET" && !user) refuse(401, "Unauthorized");
  for (const section of gitlab.denied) if (SECTIONS[section].test(path)) refuse(403, "Forbidden");
  for (const [name, route] of routes) {
    const pattern = name.replace(/:(\w+)/g, "(?<$1>[^/]+)").replace(/\*(\w+)/, "(?<$1>.+)");
    const match = new RegExp(`^${pattern}$`).exec(`${method} ${path}`);
    if (!match) continue;
    const named = Object.entries(match.groups ?? {}).map(([key, value]) => [key, decodeURIComponent(value)]);
    const json = headers["content-type"] === "application/json" ? JSON.parse(body) : {};
    const asked = { ...Object.fromEntries(named), user, query: url.searchParams, json, body };
    for (const kind of ["project", "group"].filter((each) => each in asked)) {
      const found = gitlab[kind](asked[kind]);
      asked[kind] = found && gitlab.maySee(user, found) ? found : refuse(404, `${kind} Not Found`);
      if (method !== "GET" && gitlab.roleOf(user, found) < 40) refuse(403, "Forbidden");
    }
    if (
      method !== "GET" &&
      asked.project?.archived &&
      /\/(labels|milestones|releases|uploads|packages)/.test(path)
    )
      refuse(403, "Forbidden");
    const result = route(asked);
    if (result === undefined) return reply.writeHead(204).end();
    if (Buffer.isBuffer(result)) return reply.writeHead(200, { "content-length": result.length }).end(result);
    if (Array.isArray(result)) return sendPage(gitlab, url, result, reply);
    return sendJson(reply, result, method === "POST" ? 201 : 200);
  }
  return refuse(404, "Not Found");
}

function sendPage(gitlab, url, all, reply) {
  const size = Math.min(gitlab.pageSize, Number(url.searchParams.get("per_page") ?? 20));
  const page = Number(url.searchParams.get("page") ?? 1);
  const link = (number, rel) => {
    const target = new URL(url);
    target.searchParams.set("page", number);
    return `<${target}>; rel="${rel}"`;
  };
  const links = [...(page * size < all.length ? [link(page + 1, "next")] : []), link(1, "first")];
  const headers = { link: links.join(", "), "x-total": all.length };
  return sendJson(reply, all.slice((page - 1) * size, page * size), 200, headers);
}

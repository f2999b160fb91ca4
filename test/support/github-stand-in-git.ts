/** Git's smart HTTP for the stand-in's repositories and wikis, and the guard before their LFS files. */
import { spawn } from "node:child_process";
import { buffer } from "node:stream/consumers";
import { pkt } from "./front.js";

export function serveGit(hub) {
  return async ({ method, url, headers, text }, reply) => {
    const [, path, wiki, rest] =
      /^\/([^/]+\/[^/]+?)(\.wiki)?(?:\.git)?\/(info\/refs|info\/lfs\/.*|git-\w+-pack)$/.exec(url.pathname) ??
      [];
    if (!path) return false;
    const refuse = (status, message) =>
      reply
        .writeHead(status, { "content-type": "text/plain", "www-authenticate": 'Basic realm="GitHub"' })
        .end(message);
    const repository = hub.repository(decodeURIComponent(path));
    const git = wiki ? repository?.has_wiki && repository.wiki : repository?.git;
    const isLfs = rest.startsWith("info/lfs");
    const service = url.searchParams.get("service") ?? rest;
    const isPush = isLfs ? /"operation"\s*:\s*"upload"/.test(text) : service === "git-receive-pack";
    const login = String(Buffer.from(headers.authorization?.slice("Basic ".length) ?? "", "base64"));
    const hasToken = login.split(":").includes(hub.token);
    if (!hasToken && (headers.authorization || isPush || !git || repository.private))
      return refuse(401, "Authentication failed");
    if (!git) return refuse(404, "Repository not found.");
    if (isPush && repository.archived) return refuse(403, "This repository was archived so it is read-only.");
    if (isPush && !hub.canPush) return refuse(403, "Write access to repository not granted.");
    if (isLfs) return false;
    if (!/^git-(upload|receive)-pack$/.test(service)) return refuse(403, "Please upgrade your git client.");

    const isGreeting = method === "GET";
    const protocol = headers["git-protocol"] ?? "";
    if (isPush && !isGreeting)
      hub.pushes.push({ path: path + (wiki ?? ""), hasActions: repository.hasActions });
    const child = spawn(
      "git",
      [
        service.slice("git-".length),
        "--stateless-rpc",
        ...(isGreeting ? ["--advertise-refs"] : []),
        git.path,
      ],
      {
        env: { ...process.env, GIT_PROTOCOL: protocol },
        stdio: ["pipe", "pipe", "ignore"],
      },
    );
    child.stdin.on("error", () => {}).end(Buffer.from(text, "latin1"));
    const answer = await buffer(child.stdout);
    reply.writeHead(200, {
      "content-type": `application/x-${service}-${isGreeting ? "advertisement" : "result"}`,
    });
    if (isGreeting && (isPush || !protocol.includes("version=2")))
      reply.write(`${pkt(`# service=${service}\n`)}0000`);
    return reply.end(answer);
  };
}

/** Serves the repositories of the stand-in for GitLab by Git's smart HTTP, with LFS. */
import { spawn } from "node:child_process";
import { buffer } from "node:stream/consumers";
import { pkt } from "./front.js";
import { addLfsServer } from "./lfs-server.js";

/** The refs that only GitLab itself may change. */
const HIDDEN = ["merge-requests", "keep-around", "pipelines", "environments"].flatMap((name) => [
  "-c",
  `receive.hideRefs=refs/${name}`,
]);

/** Returns the LFS server. */
export function addGit(gitlab, front) {
  front.handlers.push(async ({ method, url, headers, text }, reply) => {
    const [, path, isWiki, tail] = /^\/(.*?)(\.wiki)?\.git\/(.*)$/.exec(url.pathname) ?? [];
    if (!path) return false;
    const refuse = (status, message, more = {}) =>
      reply.writeHead(status, { "content-type": "text/plain", ...more }).end(message);
    const project = gitlab.project(decodeURIComponent(path));
    const isLfs = tail.startsWith("info/lfs/");
    const service = url.searchParams.get("service") ?? tail;
    const isPush = isLfs ? /"operation":\s*"upload"/.test(text) : service === "git-receive-pack";
    const password = String(Buffer.from(headers.authorization?.slice(6) ?? "", "base64")).replace(
      /^[^:]*:/,
      "",
    );
    const user = gitlab.users.find(({ token }) => token === password);

    if (!user && (headers.authorization || isPush || project?.visibility !== "public"))
      return refuse(401, "HTTP Basic: Access denied", { "www-authenticate": 'Basic realm="GitLab"' });
    if (!project || !gitlab.maySee(user, project)) return refuse(404, "The project could not be found.");
    if (project[isWiki ? "wiki_access_level" : "repository_access_level"] === "disabled")
      return refuse(403, "You are not allowed to download code from this project.");
    if (isPush && project.archived) return refuse(403, "You can't push code to an archived project.");
    if (isPush && gitlab.roleOf(user, project) < 30) return refuse(403, "You are not allowed to push code.");
    if (isLfs) return false;
    if (!/^git-(upload|receive)-pack$/.test(service)) return refuse(404, "Not found");

    const isAdvertisement = method === "GET";
    const protocol = headers["git-protocol"] ?? "";
    const repo = isWiki ? project.wiki : project.repo;
    const options = ["--stateless-rpc", ...(isAdvertisement ? ["--advertise-refs"] : [])];
    const child = spawn(
      "git",
      [...HIDDEN, "-c", "uploadpack.allowAnySHA1InWant=true", service.slice(4), ...options, repo.path],
      {
        env: { ...process.env, GIT_PROTOCOL: protocol },
        stdio: ["pipe", "pipe", "ignore"],
      },
    );
    child.stdin.on("error", () => {}).end(Buffer.from(text, "latin1"));
    const output = await buffer(child.stdout);
    if (isPush && !isAdvertisement) afterPush(gitlab, project, repo);
    reply.writeHead(200, {
      "content-type": `application/x-${service}-${isAdvertisement ? "advertisement" : "result"}`,
    });
    if (isAdvertisement && (isPush || !protocol.includes("version=2")))
      reply.write(`${pkt(`# service=${service}\n`)}0000`);
    return reply.end(output);
  });
  return addLfsServer(front);
}

/** The first push chooses the default branch, and protects it. */
function afterPush(gitlab, project, repo) {
  const branches = repo.git("branch", "--format=%(refname:lstrip=2)").split("\n").filter(Boolean);
  if (branches.length === 0) return;
  if (!branches.includes(repo.git("branch", "--show-current")))
    repo.git("symbolic-ref", "HEAD", `refs/heads/${branches[0]}`);
  if (repo === project.wiki) return;
  if (project.builds_access_level !== "disabled") project.pipelines++;
  if (project.default_branch) return;
  project.default_branch = repo.git("branch", "--show-current");
  if (!project.protected_branches.some(({ name }) => name === project.default_branch))
    gitlab.protectBranch(project, project.default_branch);
}

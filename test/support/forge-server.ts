/** Stand-ins for the listing APIs of GitHub Enterprise, GitLab and Gitea, written from their published docs. */
import { sendJson } from "./front.js";

export const TOKEN = "t0ken-of-the-forge";

const USER_NAMES = { github: "x-access-token", gitlab: "oauth2" };

/**
 * Adds a forge to a front. `repositories` are `{ id, path, isPrivate, parent, isArchived, hasWiki }`. The owner `team`
 * is an organisation or a group, and any other is a user. The token is that of the user `me`.
 */
export function addForge(front, kind, wikiExists, token = TOKEN) {
  const forge = { repositories: [], pageSize: 2, linkOrigin: front.url, hasGroupWikis: false };
  const asJson = ({ id, path, parent, isArchived = false, hasWiki = false }) =>
    kind === "gitlab"
      ? {
          id,
          path_with_namespace: path,
          archived: isArchived,
          forked_from_project: parent && { id: parent },
          repository_access_level: "enabled",
          wiki_access_level: hasWiki ? "enabled" : "disabled",
        }
      : {
          id,
          full_name: path,
          clone_url: `http://127.0.0.1:1/${path}.git`,
          fork: Boolean(parent),
          parent: kind === "gitea" && parent ? { id: parent } : undefined,
          archived: isArchived,
          has_wiki: hasWiki,
        };
  const groupOf = (path, id) => ({
    id,
    full_path: path,
    wiki_access_level: forge.hasGroupWikis ? "enabled" : undefined,
  });

  function answerApi({ url, headers }, reply, path) {
    const hasToken = headers.authorization === `${kind === "gitea" ? "token" : "Bearer"} ${token}`;
    if (headers.authorization && !hasToken) return sendJson(reply, { message: "Bad credentials" }, 401);
    if (!headers["user-agent"]) return sendJson(reply, { message: "A User-Agent is required" }, 403);
    const query = url.searchParams;
    const maySee = ({ isPrivate }) => hasToken || !isPrivate;
    const ownedBy = (owner, withSubgroups = false) =>
      forge.repositories.filter((each) =>
        withSubgroups ? each.path.startsWith(`${owner}/`) : each.path.replace(/\/[^/]*$/, "") === owner,
      );
    const page = (all, shown = (some) => some.map(asJson)) => {
      const number = Number(query.get("page") ?? 1);
      const next = new URL(url.pathname + url.search, forge.linkOrigin);
      next.searchParams.set("page", number + 1);
      const total = { github: {}, gitlab: { "x-total": all.length }, gitea: { "x-total-count": all.length } }[
        kind
      ];
      const link = number * forge.pageSize < all.length && {
        link: `<${url}>; rel="first", <${next}>; rel="next"`,
      };
      return sendJson(reply, shown(all.slice((number - 1) * forge.pageSize, number * forge.pageSize)), 200, {
        ...total,
        ...link,
      });
    };
    const [, top, name = "", tail = ""] = path.split("/").map(decodeURIComponent);
    const isGroup = name.split("/")[0] === "team";
    const route = `${kind} ${top}/${tail}`;
    if (route === "github users/")
      return sendJson(reply, { login: name, type: isGroup ? "Organization" : "User" });
    if (route === "github orgs/repos" && isGroup) return page(ownedBy(name).filter(maySee));
    if (route === "github users/repos") return page(ownedBy(name).filter(({ isPrivate }) => !isPrivate));
    if (path === "/user/repos" && hasToken) return page(forge.repositories);
    if (route === "gitlab groups/" && isGroup) return sendJson(reply, groupOf(name, 1));
    if (route === "gitlab groups/projects" && isGroup) {
      const shared = query.get("with_shared") === "false" ? [] : ownedBy("other");
      return page([...ownedBy(name, query.get("include_subgroups") === "true"), ...shared].filter(maySee));
    }
    if (route === "gitlab groups/descendant_groups") return page([groupOf(`${name}/sub`, 2)], (some) => some);
    if (route === "gitlab users/projects" && !isGroup) return page(ownedBy(name).filter(maySee));
    if (route === "gitea orgs/" && isGroup) return sendJson(reply, { id: 1, username: name });
    if (route === `gitea ${isGroup ? "orgs" : "users"}/repos`)
      return page(ownedBy(name), (some) => some.filter(maySee).map(asJson));
    const [, wiki] = /^\/repos\/(.*)\/wiki\/pages$/.exec(path) ?? [];
    const fork = kind === "github" && forge.repositories.find((each) => path === `/repos/${each.path}`);
    if (fork) return sendJson(reply, { ...asJson(fork), source: fork.parent && { id: fork.parent } });
    if (wiki && wikiExists(wiki) && !forge.overlooksWikis) return sendJson(reply, []);
    return sendJson(reply, { message: "Not Found" }, 404);
  }

  front.handlers.push((seen, reply) => {
    const root = { github: "/api/v3", gitlab: "/api/v4", gitea: "/api/v1" }[kind];
    const { pathname } = seen.url;
    if (pathname.startsWith(`${root}/`)) return answerApi(seen, reply, pathname.slice(root.length));
    const [, path, wiki] = /^\/(.*?)(\.wiki)?\.git\//.exec(pathname) ?? [];
    const [user, password] = String(Buffer.from(seen.headers.authorization?.slice(6) ?? "", "base64")).split(
      ":",
    );
    const isLoggedIn = password === token && user === (USER_NAMES[kind] ?? user);
    const isAbsent = wiki && !wikiExists(path);
    if (isAbsent && kind === "gitea") return reply.writeHead(500).end();
    const isHidden = isAbsent || forge.repositories.find((each) => each.path === path)?.isPrivate;
    return (
      isHidden && !isLoggedIn && reply.writeHead(401, { "www-authenticate": 'Basic realm="forge"' }).end()
    );
  });
  return forge;
}

/** A forge whose repositories can be renamed, hidden, numbered anew and moved to another address. Git itself serves them. */
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { backupMany } from "../../src/index.js";
import { addForge } from "./forge-server.js";
import { startFront } from "./front.js";
import { Repo } from "./git.js";

let serial = 0;

/** `http` is from `startHttpServer`. It serves one site at a time. */
export async function startSite(http, kind = "gitea") {
  const folderOf = (path) => join(http.root, `${path}.git`);
  for (const owner of ["team", "me"]) rmSync(join(http.root, owner), { recursive: true, force: true });
  const fronts = [];
  let [forge, lastId] = [undefined, 0];
  const relocate = (from, to) => {
    mkdirSync(dirname(folderOf(to)), { recursive: true });
    for (const suffix of ["", ".wiki"])
      if (existsSync(folderOf(from + suffix))) renameSync(folderOf(from + suffix), folderOf(to + suffix));
  };
  const init = (path) => {
    mkdirSync(folderOf(path), { recursive: true });
    new Repo(folderOf(path)).git("init", "-q", "--bare", "--template=", "-b", "main");
  };
  const commit = (path) => {
    const repo = new Repo(folderOf(path));
    const parent = repo.git("for-each-ref", "--format=%(objectname)", "refs/heads/main");
    const id = repo.git(
      "commit-tree",
      "-m",
      `work ${serial++}`,
      ...(parent ? ["-p", parent] : []),
      repo.write("tree", ""),
    );
    repo.git("update-ref", "refs/heads/main", id);
    return id;
  };
  const site = {
    url: "",
    /** Each has `id`, `path`, `commits` and `isHidden`. */
    repositories: [],
    at: (path) => site.repositories.find((each) => each.path === path),
    onDisk: (path) => new Repo(folderOf(path)),
    /** With `parent`, it is a fork of that one. */
    add(path, { parent = undefined, isEmpty = false, hasWiki = false } = {}) {
      const added = { id: ++lastId, path, hasWiki, commits: [...(parent?.commits ?? [])], isHidden: false };
      init(path);
      if (parent?.commits.length) site.onDisk(parent.path).git("push", "-q", folderOf(path), "main");
      site.repositories.push(added);
      if (!parent && !isEmpty) site.push(added);
      if (hasWiki) init(`${path}.wiki`);
      if (hasWiki) commit(`${path}.wiki`);
      return added;
    },
    push: (repository) => repository.commits.push(commit(repository.path)),
    rename(repository, path) {
      relocate(repository.path, path);
      repository.path = path;
    },
    swap(a, b) {
      const [first, second] = [a.path, b.path];
      site.rename(a, "team/in-between");
      site.rename(b, first);
      site.rename(a, second);
    },
    remove(repository) {
      for (const suffix of ["", ".wiki"])
        rmSync(folderOf(repository.path + suffix), { recursive: true, force: true });
      site.repositories.splice(site.repositories.indexOf(repository), 1);
    },
    /** Gives out the ids from 1 again, in this order. */
    rebuild(order = site.repositories.toReversed()) {
      lastId = 0;
      for (const repository of order) repository.id = ++lastId;
    },
    /** Returns the former address, which goes on working. */
    async move() {
      const former = site.url;
      fronts.push(await startFront(http.plain));
      forge = addForge(fronts.at(-1), kind, (path) => existsSync(folderOf(`${path}.wiki`)));
      Object.defineProperty(forge, "repositories", {
        get: () => site.repositories.filter(({ isHidden }) => !isHidden),
      });
      forge.pageSize = 50;
      site.url = fronts.at(-1).url;
      return former;
    },
    get front() {
      return fronts.at(-1);
    },
    backUp: (store, options = {}, owners = ["team"]) =>
      backupMany({
        store: store.path,
        forge: owners.map((owner) => `${site.url}/${owner}`),
        forgeKind: kind,
        jobs: 1,
        ...options,
      }),
    stop: () => Promise.all(fronts.map((front) => front.stop())),
  };
  await site.move();
  return site;
}

/** Seeded repositories that combine layouts, ref formats, config, work trees, operations under way and odd commits. */
import { chmodSync, existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { basename, join } from "node:path";
import { put } from "./files.js";
import { Repo, reftableGit } from "./git.js";
import { launch } from "./launcher.js";
import { seeded } from "./seeded.js";
import { age, DAY } from "./upkeep.js";

export const oracle = reftableGit ?? "git";
const isAtLeast = (minor) =>
  Number(/ 2\.(\d+)/.exec(String(launch(oracle, ["--version"])))?.[1] ?? 99) >= minor;

export class RandomRepository {
  /** The names of the traits that it has got. */
  traits = [];
  /** Every place from which Git can be run in it. */
  trees = [];
  main: Repo;
  /** Has commits that the repository lacks. */
  upstream: Repo;
  #serial = 0;

  /** Everything lies below `folder`. The user's config is expected at `folder/user-config`. */
  constructor(
    readonly folder,
    seed,
  ) {
    Object.assign(this, seeded(seed));
    this.#create();
    for (const [traits, oneIn] of [
      [HISTORY, 2],
      [STORAGE, 4],
      [HISTORY, 5],
      [WORK_TREES, 4],
    ])
      this.#add(traits, oneIn);
    for (const tree of this.trees.filter((each) => !this.isBare || each !== this.main))
      this.#add(OPERATIONS, 6, tree);
    for (const [traits, oneIn] of [
      [GARBAGE, 3],
      [SETTINGS, 6],
      [LAYOUTS, 6],
    ])
      this.#add(traits, oneIn);
    launch("find", [
      folder,
      "-exec",
      "touch",
      "-h",
      "-d",
      `@${Math.floor(Date.now() / 1000) - 30 * DAY}`,
      "{}",
      "+",
    ]);
    this.#add(RECENT, 2);
    this.upstream.commit(this.unique());
    this.upstream.git("tag", "-a", "-m", "later", "later");
  }

  /** What only a backup must care about. */
  addPersonalTraits() {
    this.#add(PERSONAL, 3);
    for (const tree of this.trees.filter((each) => !this.isBare || each !== this.main))
      this.#add(EDITS, 3, tree);
  }

  unique() {
    return `n${this.#serial++}`;
  }

  at(name) {
    return new Repo(join(this.folder, name), oracle);
  }

  /** A commit that nothing names yet, with a file and a parent of its own. */
  stray(repo = this.main) {
    const blob = repo.write("blob", this.unique());
    const tree = String(repo.run(["mktree"], `100644 blob ${blob}\tstray\n`)).trim();
    const parent = repo.git("commit-tree", "-m", this.unique(), "-p", "main", tree);
    return repo.git("commit-tree", "-m", this.unique(), "-p", parent, tree);
  }

  #create() {
    const hash = `--object-format=${this.pick(["sha1", "sha1", "sha256"])}`;
    const format = reftableGit && this.below(3) === 0 ? ["--ref-format=reftable"] : [];
    const kind = this.pick([
      "--no-local",
      "--no-local",
      "--local",
      "--bare",
      "--shared",
      "--depth=2",
      "--filter=blob:none",
    ]);
    this.isBare = kind === "--bare";
    this.traits.push(hash, kind, ...format);
    launch(oracle, ["init", "-q", "-b", "main", hash, join(this.folder, "upstream")]);
    this.upstream = this.at("upstream");
    this.upstream.git("config", "uploadpack.allowFilter", "true");
    for (const name of ["one", "two", "three"]) this.upstream.commit(name);
    const url = (/depth|filter/.test(kind) ? "file://" : "") + this.upstream.path;
    launch(oracle, ["clone", "-q", "--template=", kind, ...format, url, join(this.folder, "main")]);
    this.main = this.at("main");
    this.trees.push(this.main);
  }

  /** Git refuses some combinations. Whatever it has done by then stays, as after any command that fails. */
  #add(traits, oneIn, tree = this.main) {
    for (const [name, apply] of Object.entries(traits)) {
      if (this.below(oneIn) > 0) continue;
      try {
        if (apply(this, tree) !== false) this.traits.push(name);
      } catch (error) {
        if (!("status" in error)) throw error;
      }
    }
  }
}

function fails(repo, ...args) {
  try {
    repo.git(...args);
    return false;
  } catch {
    return true;
  }
}

function oddCommit(scene, repo, committer) {
  const text = `tree ${repo.id("main^{tree}")}\nparent ${repo.id("main")}\nauthor A <a@b> 1 +0000\ncommitter ${committer}\n\n${scene.unique()}\n`;
  const child = repo.git("commit-tree", "-m", "after", "-p", repo.write("commit", text), "main^{tree}");
  repo.git("branch", scene.unique(), child);
}

const HISTORY = {
  branches: (scene, repo) => repo.git("branch", `team/${scene.unique()}`, scene.stray()),
  octopus: (scene, repo) =>
    repo.git(
      "branch",
      scene.unique(),
      repo.git("commit-tree", "-m", "m", ...[1, 2, 3].flatMap(() => ["-p", scene.stray()]), "main^{tree}"),
    ),
  tags: (scene, repo) =>
    repo.git("tag", "-a", "-m", "tag", scene.unique(), scene.stray() + scene.pick(["", "^{tree}", ":stray"])),
  "symbolic ref": (scene, repo) =>
    repo.git(
      "symbolic-ref",
      `refs/heads/${scene.unique()}`,
      scene.pick(["refs/heads/main", "refs/heads/gone"]),
    ),
  "replace ref": (scene, repo) => scene.below(3) === 0 && repo.git("replace", scene.stray(), scene.stray()),
  "logged move": (scene, repo) => {
    const name = scene.pick(["refs/heads/logged", "DEPLOYED", "heads/stray"]);
    for (const id of [scene.stray(), repo.id("main")]) repo.git("update-ref", "--create-reflog", name, id);
  },
  // Before 2.41, Git read these dates otherwise.
  "odd identity": (scene, repo) =>
    isAtLeast(41) &&
    oddCommit(
      scene,
      repo,
      scene.pick(["A <<a@b>> 1700000000 +0000", "A <a@b>  1700000000 +0000", "A a@b 5 +0000"]),
    ),
  "odd date": (scene, repo) =>
    oddCommit(scene, repo, `A <a@b> ${scene.pick([0, 1, 2 ** 32 + 5, 2 ** 34 - 1, 1701000000000])} +0000`),
};

const STORAGE = {
  gc: (_, repo) => repo.git("gc", "-q"),
  "packed refs": (_, repo) => repo.git("pack-refs", "--all"),
  "cruft pack": (scene, repo) => [scene.stray(), repo.git("repack", "-dq", "--cruft")],
  "kept pack": (scene, repo) => {
    const name = String(
      repo.run(["pack-objects", "-q", repo.file("objects/pack/pack")], `${scene.stray()}\n`),
    ).trim();
    put(repo.file(`objects/pack/pack-${name}.keep`), "");
  },
  bitmap: (scene, repo) => repo.git("repack", "-adbq", ...scene.pick([[], ["--write-midx"]])),
  "chain of multi-pack indexes": (_, repo) => [
    repo.git("repack", "-dq"),
    repo.git("multi-pack-index", "write", "--incremental"),
  ],
  "commit-graph": (scene, repo) =>
    repo.git("commit-graph", "write", "--reachable", ...scene.pick([[], ["--split", "--changed-paths"]])),
};

function addTree(scene, repo, ...options) {
  const tree = scene.at(scene.unique());
  repo.git("worktree", "add", "-q", ...options, tree.path, "main");
  scene.trees.push(tree);
  return tree;
}

const WORK_TREES = {
  "detached work tree": (scene, repo) => addTree(scene, repo, "--detach").commit(scene.unique()),
  "HEAD as a link": (scene, repo) =>
    addTree(scene, repo, "--detach").git(
      "-c",
      "core.preferSymlinkRefs=true",
      "checkout",
      "-q",
      "-b",
      scene.unique(),
    ),
  "private ref": (scene, repo) =>
    addTree(scene, repo, "--detach").git("update-ref", "refs/worktree/own", scene.stray()),
  "work tree that is away": (scene, repo) => {
    addTree(scene, repo, "--detach", ...scene.pick([[], ["--lock"]])).commit(scene.unique());
    rmSync(scene.trees.pop().path, { recursive: true });
  },
  "commondir outside worktrees": (scene, repo) => {
    if (existsSync(repo.file("reftable"))) return false;
    const tree = scene.at("side");
    put(join(tree.path, ".git/commondir"), `${repo.gitDir}\n`);
    put(tree.file("HEAD"), `${scene.stray()}\n`);
    return !scene.isBare && scene.trees.push(tree);
  },
};

function stage(scene, tree) {
  put(join(tree.path, "staged"), scene.unique());
  tree.git("add", "staged");
}

/** A commit on no branch that changes a file otherwise than HEAD does. */
function rival(scene, tree) {
  const id = tree.commit(scene.unique(), { story: scene.unique() });
  tree.git("reset", "-q", "--hard", "HEAD~");
  tree.commit(scene.unique(), { story: scene.unique() });
  return id;
}

const OPERATIONS = {
  stash: (scene, tree) => [1, 2].map(() => [stage(scene, tree), tree.git("stash", "-q")]),
  merge: (scene, tree) => fails(tree, "merge", rival(scene, tree)),
  "resolved conflict": (scene, tree) =>
    fails(tree, "cherry-pick", rival(scene, tree)) && tree.git("add", "story"),
  rebase: (scene, tree) => {
    const onto = rival(scene, tree);
    stage(scene, tree);
    return fails(tree, "rebase", "--autostash", scene.pick(["--merge", "--apply"]), onto);
  },
  bisection: (scene, tree) => tree.git("bisect", "start", "--no-checkout", scene.stray(), "main"),
  "sparse index": (_, tree) => tree.git("sparse-checkout", "set", "--sparse-index", "nothing"),
  "staged file": stage,
  "split index": (scene, tree) => [stage(scene, tree), tree.git("update-index", "--split-index")],
  "cached tree": (scene, tree) => [stage(scene, tree), tree.git("write-tree")],
};

const GARBAGE = {
  "unreachable commit": (scene) => scene.stray(),
  "expired logs": (_, repo) => repo.git("reflog", "expire", "--expire=now", "--all"),
  "half-pruned ORIG_HEAD": (scene, repo) => {
    const id = scene.stray();
    repo.git("update-ref", "ORIG_HEAD", id);
    rmSync(repo.loosePath(repo.id(`${id}~`)));
  },
  "dot files": (_, repo) => {
    for (const folder of ["refs", "logs", "objects", "objects/pack", "objects/info"])
      put(repo.file(`${folder}/.DS_Store`), "Bud1");
    if (!existsSync(repo.file("reftable"))) put(repo.file("refs/tags/.gitkeep"), "");
  },
};

function inUserConfig(scene, ...args) {
  launch(oracle, ["config", "-f", join(scene.folder, "user-config"), ...args]);
}

const SETTINGS = {
  "user's expiry": (scene) =>
    inUserConfig(scene, "gc.pruneExpire", scene.pick(["never", "2.months.ago", "now", "1 week ago"])),
  "included expiry": (scene) => {
    const condition = scene.pick([
      "gitdir:**/main/",
      "gitdir/i:**/MAIN",
      "onbranch:m*",
      "hasconfig:remote.*.url:**/upstream",
    ]);
    inUserConfig(
      scene,
      `includeIf.${condition}.path`,
      put(join(scene.folder, "included"), "[gc]\npruneExpire = never\n"),
    );
  },
  "gc's settings": (scene) =>
    inUserConfig(
      scene,
      ...scene.pick([
        ["gc.bigPackThreshold", "1"],
        ["gc.cruftPacks", "false"],
        ["gc.packRefs", "false"],
      ]),
    ),
  "shared with a group": (_, repo) => repo.git("config", "core.sharedRepository", "group"),
  "precious objects": (scene, repo) =>
    scene.below(3) === 0 && repo.git("config", "extensions.preciousObjects", "true"),
};

const linking = (name) => (scene, repo) => {
  if (!existsSync(repo.file(name)) && name !== "packed-refs") return false;
  const target = join(scene.folder, `moved-${basename(name)}`);
  if (existsSync(repo.file(name))) renameSync(repo.file(name), target);
  return symlinkSync(target, repo.file(name));
};

const LAYOUTS = {
  "refs in a folder of their own": (scene, repo) => {
    if (!isAtLeast(54) || scene.trees.length > 1 || existsSync(repo.file("worktrees"))) return false;
    const [folder, format] = [join(scene.folder, "ref-store"), repo.git("rev-parse", "--show-ref-format")];
    repo.git("config", "core.repositoryFormatVersion", "1");
    repo.git("config", "extensions.refStorage", `${format}://${folder}`);
    mkdirSync(folder);
    for (const name of ["HEAD", "refs", "packed-refs", "logs", "reftable", "CHERRY_PICK_HEAD", "REBASE_HEAD"])
      if (existsSync(repo.file(name))) renameSync(repo.file(name), join(folder, name));
    put(repo.file("HEAD"), "ref: refs/heads/.invalid\n");
    return put(repo.file("refs/heads"), "");
  },
  ...Object.fromEntries(
    [
      "objects/pack",
      "objects",
      "packed-refs",
      "refs/tags",
      "refs",
      "logs",
      "reftable",
      "config",
      "index",
    ].map((name) => [`${name} as a link`, linking(name)]),
  ),
  "second Git folder of links": (scene, repo) => {
    if (scene.isBare || existsSync(repo.file("reftable")) || existsSync(join(scene.folder, "ref-store")))
      return false;
    const second = scene.at("second");
    put(join(second.path, ".git/HEAD"), "ref: refs/heads/main\n");
    for (const name of ["config", "refs", "objects", "packed-refs", "shallow"])
      symlinkSync(repo.file(name), second.file(name));
    return scene.trees.push(second);
  },
  "folder name that is not UTF-8": (_, repo) => {
    const odd = Buffer.from(`${repo.path}-caf\xe9`, "latin1");
    renameSync(repo.path, odd);
    symlinkSync(odd, repo.path);
  },
};

const RECENT = {
  "recent commit on old garbage": (scene, repo) => {
    const old = scene.stray();
    age(repo.loosePath(old), 30 * DAY);
    repo.git("commit-tree", "-m", "recent", "-p", old, "main^{tree}");
  },
};

const PERSONAL = {
  "own files": (scene, repo) => {
    const names = [
      "notes",
      "merge_tool.sh",
      "deploy.lock",
      "LAST_HEAD",
      "logs/deploy.log",
      "lfs/notes",
      "objects/notes",
      "tools/a/b",
    ];
    for (const name of names.filter(() => scene.below(2)))
      chmodSync(put(repo.file(name), scene.unique()), scene.pick([0o600, 0o644, 0o755]));
  },
  "hooks behind a link": (scene, repo) => {
    const hook = put(join(scene.folder, "shared-hooks/post-update"), scene.unique());
    if (scene.below(2)) return symlinkSync(join(hook, ".."), repo.file("hooks"));
    mkdirSync(repo.file("hooks"));
    return symlinkSync(hook, repo.file("hooks/post-update"));
  },
  "link to elsewhere": (scene, repo) =>
    symlinkSync(put(join(scene.folder, "elsewhere"), ""), repo.file("elsewhere")),
  "annexed file": (scene, repo) => put(repo.file("annex/objects/a/b/WORM--a/WORM--a"), scene.unique()),
  "secret in config": (_, repo) => repo.git("config", "transcrypt.password", "made up"),
  "own path in config": (_, repo) => repo.git("config", "commit.template", put(repo.file("template"), "")),
  "include from elsewhere": (scene, repo) =>
    repo.git("config", "include.path", put(join(scene.folder, "team-config"), "")),
  submodule: (scene, repo) => {
    repo.git("submodule", "add", "-q", scene.upstream.path, "lib");
    put(repo.file("modules/lib/commit_msg"), scene.unique());
    if (scene.below(2)) repo.git("commit", "-q", "-m", "module");
  },
};

const EDITS = {
  "edited file": (scene, tree) => put(join(tree.path, "story"), scene.unique()),
  "deleted file": (_, tree) => rmSync(join(tree.path, "dir/one.txt"), { force: true }),
  "untracked file": (scene, tree) => chmodSync(put(join(tree.path, "new", scene.unique()), "new"), 0o700),
};

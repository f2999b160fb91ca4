import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { projectRoot } from "./support/files.js";

/** From the top down. A folder may import only from those after it. */
const FOLDERS = [
  "cli",
  "cli/bundle",
  "cli/backup",
  "cli/upkeep",
  "cli/inspect",
  "cli/got",
  "cli/remote-helper",
  "cli/pager",
  "cli/shared",
  "index.ts",
  "browse",
  "browse/views",
  "fleet/reports",
  "fleet",
  "fleet/backup",
  "fleet/forge",
  "fleet/discover",
  "fleet/names",
  "fleet/workers",
  "forge/restore",
  "forge/compare",
  "forge/importer",
  "forge/projects",
  "forge/save",
  "forge/history",
  "forge",
  "forge/github",
  "forge/gitlab",
  "forge/gitea",
  "forge/shared",
  "backup/mend",
  "backup/mend/refs",
  "backup/mend/objects",
  "backup/mend/shared",
  "backup/drill",
  "backup/fetch",
  "backup/restore",
  "backup/save",
  "backup/save/contents",
  "backup/save/local",
  "backup/save/remote",
  "backup/save/changes",
  "backup/save/sharing",
  "backup/save/source",
  "backup/save/files",
  "backup/save/chains",
  "backup/save/objects",
  "got",
  "got/commands",
  "got/operations",
  "got/worktree",
  "got/text",
  "got/terminal",
  "got/repository",
  "upkeep",
  "upkeep/repack",
  "upkeep/indexes",
  "upkeep/usage",
  "inspect/history",
  "inspect/diff",
  "inspect/read",
  "sources",
  "store/copy",
  "store/reencrypt",
  "store",
  "store/forget",
  "store/identity",
  "store/repositories",
  "store/shared",
  "store/keys",
  "store/records",
  "store/s3",
  "store/sftp",
  "store/rclone",
  "store/backends",
  "transfer/dump",
  "transfer/remote",
  "transfer/verify",
  "transfer/load",
  "network/forges",
  "network/lfs",
  "network/sftp",
  "network/transport",
  "network/settings",
  "repository/integrity",
  "repository/packing",
  "repository/walk",
  "repository/worktree",
  "repository/checkout",
  "repository/gitdir",
  "repository/config",
  "repository/objects",
  "repository/refs",
  "format/forge",
  "format/protocol",
  "format/bundle",
  "format/indexer",
  "format/lookup",
  "format/pack",
  "format/reftable",
  "format/refs",
  "format/config",
  "format/fsck",
  "format/object",
  "format/delta",
  "base/jobs",
  "base/durable",
  "base/fs",
  "base/bytes",
  "base/core",
  "base/findings",
];

const folderOf = (path) => (dirname(path) === "." ? "index.ts" : dirname(path));
const sources = readdirSync(join(projectRoot, "src"), { recursive: true }).filter((name) =>
  name.endsWith(".ts"),
);
const importsOf = (source) =>
  [...readFileSync(join(projectRoot, "src", source), "utf8").matchAll(/(?:from |import\()"([^"]+)"/g)].map(
    (match) => match[1],
  );

it("imports only downwards", () => {
  const wrong = sources.flatMap((source) => {
    const own = FOLDERS.indexOf(folderOf(source));
    return importsOf(source)
      .filter((path) => path.startsWith("."))
      .map((path) => folderOf(join(source, "..", path)))
      .filter((other) => own < 0 || FOLDERS.indexOf(other) < own)
      .map((other) => `${source} -> ${other}`);
  });
  expect(wrong).toEqual([]);
});

it("starts no program but the pager, ssh, rclone, credential helpers, the editor and ssh-keygen", () => {
  expect(
    sources.filter((source) => importsOf(source).some((path) => path.includes("child_process"))),
  ).toEqual([
    join("cli", "pager", "pager.ts"),
    join("got", "terminal", "programs.ts"),
    join("network", "settings", "programs.ts"),
    join("store", "rclone", "process.ts"),
  ]);
});

it("exports no value that nothing uses", () => {
  const read = (folder) =>
    readdirSync(join(projectRoot, folder), { recursive: true })
      .filter((name) => /\.[jt]s$/.test(name))
      .map((name) => readFileSync(join(projectRoot, folder, name), "utf8"));
  const texts = [...read("src"), ...read("test"), ...read("bin")];
  const words = texts.map((text) => new Set(text.match(/\w+/g)));
  const exported = read("src").flatMap((text) =>
    Array.from(
      text.matchAll(/^export (?:abstract |async )?(?:function\*?|const|class) (\w+)/gm),
      ([, name]) => name,
    ),
  );
  expect(exported.filter((name) => words.filter((set) => set.has(name)).length < 2)).toEqual([]);
});

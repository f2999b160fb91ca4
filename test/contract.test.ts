/** What programs may rely on is listed in contract.txt. A release may add lines there, and never changes or removes one. */
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { COMMANDS } from "../src/cli/commands.js";
import { exitCodeOf } from "../src/cli/shared/exit-codes.js";
import * as library from "../src/index.js";
import { flipByte, newFolder, projectRoot, put } from "./support/files.js";
import { Repo } from "./support/git.js";
import { resident } from "./support/resident.js";

const textOf = (path) => readFileSync(join(projectRoot, path), "utf8");
const pinned = (kind) =>
  textOf("test/contract.txt")
    .split("\n")
    .filter((line) => line.startsWith(`${kind} `));
const expectPinned = (kind, lines) =>
  expect(lines.map((line) => `${kind} ${line}`).sort()).toEqual(pinned(kind));
const matches = (text, pattern) => Array.from(text.matchAll(pattern), ([, name]) => name);

it("exports the same names", () => {
  expectPinned("export", Object.keys(library));
  const source = textOf("src/index.ts").replace(/export type \{(.*?)\}/g, (_, names) =>
    names.replace(/\w+/g, "type $&"),
  );
  expectPinned("type", matches(source, /type (\w+)/g));
  // A caller's own file system must go on being enough.
  const [port] = /interface FileSystem \{.*?\n\}/s.exec(textOf("src/base/fs/file-system.ts"));
  expectPinned("fs", [...new Set(matches(port, /^ {2}(\w+)\(/gm))]);
});

it("takes the same flags", () => {
  const spelled = ([name, { alias, type, array }]) =>
    `--${name}${alias ? ` -${alias}` : ""}${type === "string" ? " VALUE" : ""}${array ? "..." : ""}`;
  expectPinned(
    "command",
    COMMANDS.map(
      ({ name, aliases = [], operands }) => `${[name, ...aliases].join(" ")} ${operands.join("..")}`,
    ),
  );
  expectPinned(
    "flag",
    COMMANDS.flatMap(({ name, options }) =>
      Object.entries(options).map((option) => `${name} ${spelled(option)}`),
    ),
  );
});

it("gives each error the same exit code", () => {
  const [codes] = /type ErrorCode =.*?;/s.exec(textOf("src/base/core/errors.ts"));
  expectPinned(
    "error",
    matches(codes, /"(\w+)"/g).map((code) => `${code} ${exitCodeOf(code)}`),
  );
});

function* keysOf(value, path = "") {
  if (Array.isArray(value)) for (const item of value) yield* keysOf(item, `${path}[]`);
  else if (typeof value === "object" && value !== null)
    for (const [key, inner] of Object.entries(value)) yield* keysOf(inner, `${path}.${key}`);
  if (!path.endsWith("[]") && path !== "") yield path;
}

it("prints the same JSON keys, and exits as before", () => {
  const [repo, cwd] = [Repo.standard(), newFolder()];
  const lines = [];
  const run = (label, line) => {
    const { status, out, err } = resident([...line.replaceAll("REPO", repo.path).split(" "), "--json"], {
      cwd,
    });
    const document = JSON.parse(out || err);
    lines.push(
      `${label}: exit ${status}`,
      ...new Set(Array.from(keysOf(document), (key) => `${label}: ${key}`)),
    );
    return document;
  };
  repo.git("remote", "add", "origin", "/elsewhere");
  run("dump", "dump -r REPO -o full");
  run("backup", "backup store REPO");
  repo.commit("four");
  run("dump --since", "dump -r REPO --since full -o next");
  run("load", "load -r copy.git -i full");
  run("load -l", "load -l next");
  run("verify", "verify full next");
  run("verify, no prerequisites", "verify next");
  run("backup of several", "backup store REPO absent");
  run("snapshots", "snapshots store");
  run("restore", "restore store one");
  run("restore --all", "restore --all store all");
  run("refs", "refs -r REPO");
  run("refs --changes", "refs --from store --changes 000001");
  run("log", "log -r REPO -p -l 1");
  run("tree", "tree -r REPO");
  run("cat", "cat -r REPO story");
  run("diff", "diff -r REPO HEAD^ HEAD");
  run("blame", "blame -r REPO story");
  run("checkout", "checkout -r REPO files");
  run("copy", "copy store second");
  run("keygen", "keygen -o key.txt");
  run("upgrade", "upgrade store");
  run("forget", "forget store --keep-last 1");
  repo.commit("five");
  run("drill", "drill store --against REPO");
  flipByte(join(cwd, "store/gitbale.json"), 3);
  run("drill, damaged", "drill store");
  run("retire", "retire store --name repo");
  run("info", "info -r REPO");
  run("objects", "objects -r REPO");
  const pack = repo.file(`objects/pack/${run("pack", "pack -r REPO").pack}`);
  run("indexpack", `indexpack ${pack}`);
  run("listpack", `listpack ${pack}`);
  run("cleanup", "cleanup -r REPO");
  run("cleanup -p", "cleanup -r REPO -p");
  run("repack", "repack -r REPO -ad");
  run("optimize", "optimize -r REPO");
  put(repo.file("gc.pid"), "1 elsewhere");
  run("locked", "optimize -r REPO");
  put(repo.file("refs/heads/empty"), "");
  run("check, incomplete", "check -r REPO");
  rmSync(repo.file("gc.pid"));
  run("dump --from", "dump --from store -o snapshot");
  put(repo.file("refs/heads/main"), "");
  put(repo.loosePath(repo.git("hash-object", "-w", put(join(cwd, "new"), "new"))), "");
  put(repo.file("refs/tags/lost"), `${repo.git("hash-object", join(cwd, "new"))}\n`);
  run("mend", "mend -r REPO --from store");
  run("wrong usage", "check --what");
  expectPinned("json", lines);
});

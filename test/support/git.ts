import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { nextDate } from "./clock.js";
import { fileOf, newFolder, newPath, projectRoot, prose, put } from "./files.js";
import { launch } from "./launcher.js";

/** Git 2.45 or later is the oracle for reftable: the installed one, or the one that REFTABLE_GIT names. */
export const reftableGit = [process.env.REFTABLE_GIT, "git"].find(
  (program) =>
    program && /ref-format/.test(spawnSync(program, ["init", "-h"], { encoding: "utf8" }).stdout ?? ""),
);

/** A Git of version 2.`minor` or later: the one that REFTABLE_GIT names, or the installed one. */
export const gitSince = (minor: number): string | undefined =>
  [process.env.REFTABLE_GIT, "git"].find((program) => {
    const version = program && spawnSync(program, ["--version"], { encoding: "utf8" }).stdout;
    const [, major, found] = / (\d+)\.(\d+)/.exec(version ?? "") ?? [];
    return Number(major) > 2 || Number(found) >= minor;
  });

/** A repository that stock Git drives. */
export class Repo {
  constructor(
    readonly path,
    readonly program = "git",
  ) {}

  static init(...options) {
    const repo = new Repo(newPath("repo"), options.includes("--ref-format=reftable") ? reftableGit : "git");
    launch(repo.program, ["init", "-q", "-b", "main", ...options, repo.path]);
    return repo;
  }

  /** Three commits on main. */
  static standard(...options) {
    const repo = Repo.init(...options);
    for (const name of ["one", "two", "three"]) repo.#record(name);
    return repo;
  }

  static clone(source, ...options) {
    const repo = new Repo(newPath("clone"));
    launch("git", ["clone", "-q", ...options, source, repo.path]);
    return repo;
  }

  static fixture(name) {
    const folder = newFolder();
    execFileSync("tar", [
      "-xzf",
      join(projectRoot, "test/fixtures", `${name}.tar.gz`),
      "--no-same-owner",
      "-C",
      folder,
    ]);
    return new Repo(join(folder, "repo"), reftableGit);
  }

  get gitDir() {
    return existsSync(join(this.path, ".git")) ? join(this.path, ".git") : this.path;
  }

  file(name) {
    return join(this.gitDir, name);
  }

  run(args, input?) {
    const date = nextDate();
    const env = { ...process.env, GIT_AUTHOR_DATE: date, GIT_COMMITTER_DATE: date };
    return launch(this.program, args, { cwd: this.path, input, env });
  }

  git(...args) {
    return this.run(args).toString().trim();
  }

  id(revision = "HEAD") {
    return this.git("rev-parse", revision);
  }

  /** Returns the new commit's id. */
  commit(message, files?) {
    this.#record(message, files);
    return this.id();
  }

  #record(message, files = { [`dir/${message}.txt`]: `${message}\n`, story: `${prose(60)}${message}\n` }) {
    for (const [name, content] of Object.entries(files)) put(join(this.path, name), content);
    this.git("add", "-A");
    this.git("commit", "-q", "--allow-empty", "-m", message);
  }

  /** Stores an object without Git's checks. */
  write(type, content) {
    return this.run(["hash-object", "-w", "--literally", "-t", type, "--stdin"], content).toString().trim();
  }

  /** Byte for byte, as Latin-1. */
  refs() {
    return this.run(["for-each-ref", "--format=%(objectname) %(refname)"]).toString("latin1");
  }

  reachable(...revisions) {
    const args = ["--no-replace-objects", "rev-list", "--objects", "--no-object-names", ...revisions];
    return this.git(...args)
      .split("\n")
      .filter(Boolean)
      .sort();
  }

  bundle(...args) {
    return this.run(["bundle", "create", "-q", "-", ...(args.length > 0 ? args : ["--all"])]);
  }

  packFiles(suffix = ".pack") {
    const folder = this.file("objects/pack");
    return readdirSync(folder)
      .filter((name) => name.endsWith(suffix))
      .map((name) => join(folder, name));
  }

  loosePath(id) {
    return this.file(`objects/${id.slice(0, 2)}/${id.slice(2)}`);
  }

  /** Throws unless Git finds all in order. */
  fsck() {
    this.git("fsck", "--full", "--no-dangling");
    return this;
  }

  expectGitsOwnIndexes() {
    for (const pack of this.packFiles()) {
      const theirs = newPath("theirs.idx");
      this.git("index-pack", "-o", theirs, pack);
      expect(readFileSync(pack.replace(/pack$/, "idx")).equals(readFileSync(theirs))).toBe(true);
    }
  }
}

export const mirrorOf = (bundle) => Repo.clone(fileOf(bundle), "--mirror");

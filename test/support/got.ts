import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { fileOf, newPath, put } from "./files.js";
import { Repo } from "./git.js";
import { resident } from "./resident.js";

/** Got itself, which Debian 12 lacks. The tests that need it run only if GOT_PROGRAM names it. */
export const realGot = process.env.GOT_PROGRAM;

const env = () => ({
  ...process.env,
  GOT_AUTHOR: "A User <user@example.com>",
  GOT_IGNORE_GITCONFIG: "1",
  VISUAL: "false",
});

export const numbered = (count, changes = {}) =>
  Array.from({ length: count }, (_, i) => `${changes[i + 1] ?? i + 1}\n`).join("");

/** An editor that runs shell commands on the file in `$1`. */
export function editorDoing(commands) {
  const path = fileOf(`#!/bin/sh\n${commands}\n`, "editor");
  chmodSync(path, 0o755);
  return { env: { VISUAL: path } };
}

/** A repository with three files on main. Git checks it when the test ends. */
export function sampleRepo(...options) {
  const repo = Repo.init(...options);
  repo.commit("begin", { a: numbered(20), b: "b\n", "dir/c": "c\n" });
  onTestFinished(() => void repo.git("fsck", "--strict", "--no-dangling"));
  return repo;
}

/** Makes commits on a new branch, from an object of messages and their files, and goes back to main. */
export function onBranch(repo, name, commits) {
  repo.git("checkout", "-qb", name);
  const ids = Object.entries(commits).map(([message, files]) => repo.commit(message, files));
  repo.git("checkout", "-q", "main");
  return ids;
}

export class GotTree {
  constructor(readonly path) {}

  static of(repo, ...options) {
    const tree = new GotTree(newPath("work"));
    new GotTree(repo.path).ok(["checkout", ...options, repo.path, tree.path]);
    return tree;
  }

  /** A line is split at its spaces. */
  run(line, options = {}) {
    const args = Array.isArray(line) ? line : line.split(" ");
    return resident(["got", ...args], { cwd: this.path, ...options, env: { ...env(), ...options.env } });
  }

  /** Returns the output of a command that must succeed without a warning. */
  ok(line, options?) {
    const { status, out, err } = this.run(line, options);
    expect({ status, err }, out).toEqual({ status: 0, err: "" });
    return out;
  }

  /** Returns all output of a command that must fail. */
  fails(line, status = 1, options?) {
    const result = this.run(line, options);
    expect(result.status, result.out + result.err).toBe(status);
    expect(result.err).toMatch(/^gitbale: (?!unexpected)/);
    return result.out + result.err;
  }

  real(line) {
    return execFileSync(realGot, line.split(" "), {
      cwd: this.path,
      env: env(),
      encoding: "utf8",
      stdio: "pipe",
    });
  }

  file(name) {
    return join(this.path, name);
  }

  write(files) {
    for (const [name, content] of Object.entries(files)) put(this.file(name), content);
    return this;
  }

  read(name) {
    return existsSync(this.file(name)) ? readFileSync(this.file(name), "utf8") : undefined;
  }
}

import { chmodSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { noise, prose } from "./files.js";
import { Repo } from "./git.js";
import { resident } from "./resident.js";

/** The output of a command that must succeed, byte for byte as Latin-1. */
export function shown(args, options = {}) {
  const { status, bytes, err } = resident(args, options);
  expect({ status, err }).toEqual({ status: 0, err: "" });
  return bytes.toString("latin1");
}

export const json = (args) => JSON.parse(Buffer.from(shown([...args, "--json"]), "latin1").toString());

export const idsOf = (log) => [...log.matchAll(/^commit (\w+)$/gm)].map(([, id]) => id);

/** Two commits, between which every awkward kind of file is made, changed or deleted. */
export function awkwardFiles(...options) {
  const repo = Repo.init(...options);
  const at = (name) => Buffer.concat([Buffer.from(`${repo.path}/`), Buffer.from(name, "latin1")]);
  const commit = (message, submodule) => {
    repo.git("add", "-A");
    repo.git("update-index", "--add", "--cacheinfo", `160000,${repo.write("blob", submodule)},module`);
    repo.git("commit", "-qm", message);
  };
  const code = (body) => `int first(void)\n{\n${prose(8, 1)}${body}${prose(8, 2)}}\n`;
  symlinkSync("story", at("link"));
  writeFileSync(at("caf\xe9"), "caf\xe9\n", "latin1");
  repo.commit("start", {
    "code.c": code("\treturn 1;\n"),
    "spaces.c": "a b\nc\n",
    "no end": "one\ntwo",
    gains: "one",
    'tab\tand\nline"': "odd\n",
    日本語: "語\n",
    crlf: "a\r\nb\r\n",
    image: Buffer.concat([Buffer.alloc(1), noise(500, 1)]),
    "gone.bin": Buffer.alloc(9),
    script: "echo\n",
    "was empty": "",
    "becomes-link": "text\n",
    "becomes-folder": "text\n",
    "becomes-folder.c": "text\n",
    "was-folder/inner": "text\n",
  });
  commit("old", "1");
  for (const name of ["link", "gone.bin", "was empty", "becomes-link", "becomes-folder", "was-folder"])
    rmSync(at(name), { recursive: true });
  symlinkSync("elsewhere", at("link"));
  symlinkSync("story", at("becomes-link"));
  chmodSync(join(repo.path, "script"), 0o755);
  writeFileSync(at("caf\xe9"), "th\xe9\n", "latin1");
  repo.commit("new", {
    "code.c": code("\treturn 2;\n"),
    "spaces.c": "a  b \nc\n",
    "no end": "one\nthree",
    gains: "one\n",
    'tab\tand\nline"': "odder\n",
    日本語: "本\n",
    crlf: "a\r\nc\r\n",
    image: Buffer.concat([Buffer.alloc(1), noise(501, 2)]),
    empty: "",
    "becomes-folder/inner": "text\n",
    "becomes-folder.c": "more\n",
    "was-folder": "text\n",
  });
  repo.git("update-index", "--add", "--cacheinfo", `160000,${repo.write("blob", "2")},module`);
  repo.git("commit", "-q", "--amend", "-m", "new");
  return repo;
}

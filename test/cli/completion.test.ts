import { symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { fileOf, newFolder, put } from "../support/files.js";
import { bin } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { resident } from "../support/resident.js";
import { Terminal } from "../support/terminal.js";

const offered = (words, env = {}) =>
  resident(["--get-yargs-completions", "gitbale", ...words], { env: { ...process.env, ...env } })
    .out.split("\n")
    .slice(0, -1);

it.each([
  [["res"], ["restore"]],
  [["help", "dr"], ["drill"]],
  [
    ["completion", ""],
    ["bash", "zsh", "fish"],
  ],
  [
    ["backup", "--r"],
    ["--repository", "--recipient", "--recipients-file"],
  ],
  [
    ["backup", "--no-"],
    ["--no-forks", "--no-archived", "--no-pager"],
  ],
  [["backup", "--scan", "a", "--sc"], ["--scan"]],
  [
    ["--no-pager", "ls", "--h"],
    ["--human-readable", "--help"],
  ],
  [["-"], ["--no-pager", "--help", "--version"]],
  [["frobnicate", "-"], []],
  [["restore", ""], []],
  [["dump", "-r", ""], []],
  [["dump", "--output", "-"], []],
  [["dump", "--", "-"], []],
])("completes %j", (words, expected) => {
  expect(offered(words)).toEqual(expected);
});

it("answers the zsh script of the first release, which passes the words after the cursor too", () => {
  expect(offered(["dump", "--si", "main"], { COMP_CWORD: "2" })).toEqual([
    expect.stringMatching(/^--since:./),
  ]);
});

it.each(["/bin/zsh", "/bin/fish"])("answers the script that asks, though the login shell is %s", (SHELL) => {
  expect(offered(["res"], { SHELL, ZSH_NAME: "zsh" })).toEqual(["restore"]);
  expect(offered(["res"], { SHELL, COMP_CWORD: "1" })).toEqual([expect.stringMatching(/^restore:./)]);
});

it("picks the script by SHELL, and refuses a shell that it does not know", () => {
  const scriptFor = (SHELL) => resident(["completion"], { env: { ...process.env, SHELL } }).out;
  for (const shell of ["zsh", "fish"])
    expect(scriptFor(`/bin/${shell}`)).toBe(resident(["completion", shell]).out);
  expect(scriptFor("/bin/sh")).toBe(resident(["completion", "bash"]).out);
  expect(resident(["completion", "csh"])).toMatchObject({ status: 2, out: "" });
});

describe.each([
  ["bash", "bash --norc", ""],
  ["zsh", "zsh -f", "autoload compinit; compinit -uD; "],
  // Without its suggestions, which would look like completions.
  ["fish", "fish --no-config", "set fish_autosuggestion_enabled 0; "],
])("in %s", (shell, start, prelude) => {
  it.runIf(has("tmux", shell))("completes commands, options and paths", async () => {
    const [terminal, folder, programs] = [new Terminal(200), newFolder(), newFolder()];
    symlinkSync(bin, join(programs, "gitbale"));
    put(join(folder, "nightly.tar"), "");
    const script = fileOf(resident(["completion", shell]).out);
    const type = (text) => terminal.tmux("send-keys", "-l", text);
    type(`cd ${folder}; PATH=${programs}:${dirname(process.execPath)}:$PATH exec ${start}\n`);
    type(`${prelude}source ${script}; clear; printf 'set%s\\n' up`);
    await terminal.press("Enter", "setup");
    for (const [typed, completed] of [
      ["rest", "restore"],
      ["restore --obj", "restore --objects-only"],
      ["restore ", "restore nightly.tar"],
      ["load -i ni", "load -i nightly.tar"],
      ["load --input=ni", "load --input=nightly.tar"],
    ]) {
      type(`gitbale ${typed}`);
      await terminal.press("Tab", `gitbale ${completed}`);
      await terminal.press("C-u", "", "gitbale ");
    }
    type("gitbale dump --si main");
    await terminal.press("Left Left Left Left Left Tab", /gitbale dump --since +main/);
  });
});

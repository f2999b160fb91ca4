import { spawnSync } from "node:child_process";
import { chownSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { fileOf, newFolder, put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { bin, gitbale } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { TestStore } from "../support/stores.js";
import { Terminal } from "../support/terminal.js";

const repo = Repo.standard();
/** A pager that signs each line. */
const signing = (name) => `sed s/^/${name}:/`;
const configured = () => {
  const own = Repo.standard();
  own.git("config", "core.pager", signing("repository"));
  return own;
};

it("pages nothing into a pipe", () => {
  const env = { ...process.env, GIT_PAGER: signing("pager") };
  expect(gitbale(["refs", "-r", repo.path], { env }).out).toMatch(/^HEAD/);
});

describe.runIf(has("script"))("the choice of pager", () => {
  const onTerminal = (args, env = {}) => {
    const variables = Object.entries(env).map(([name, value]) => `${name}='${value}'`);
    return spawnSync(
      "script",
      ["-qec", [...variables, process.execPath, bin, ...args].join(" "), "/dev/null"],
      {
        encoding: "utf8",
        env: { ...process.env, TERM: "xterm", NO_COLOR: "1", PAGER: undefined, LESS: undefined },
      },
    );
  };
  const signer = (args, env) => {
    const { status, stdout } = onTerminal(args, { PAGER: signing("pager"), ...env });
    expect(status).toBe(0);
    return /(?:([a-z]+):)?HEAD/.exec(stdout)[1];
  };
  const user = { GIT_CONFIG_GLOBAL: fileOf(`[core]\npager = ${signing("user")}\n`) };

  it("goes by Git's order", () => {
    const [plain, own] = [repo, configured()].map(({ path }) => ["refs", "-r", path]);
    expect(signer(plain)).toBe("pager");
    expect(signer(plain, user)).toBe("user");
    expect(signer(own, user)).toBe("repository");
    expect(signer(own, { GIT_PAGER: signing("git") })).toBe("git");
    expect(signer(own, { GIT_CONFIG_KEY_0: "core.pager", GIT_CONFIG_VALUE_0: signing("env") })).toBe("env");
  });

  it("can be none", () => {
    const args = ["refs", "-r", repo.path];
    for (const line of [
      ["--no-pager", ...args],
      [...args, "--no-pager"],
      [...args, "--json"],
    ])
      expect(signer(line)).toBeUndefined();
    for (const GIT_PAGER of ["", "cat", "absent-pager -R"])
      expect(signer(args, { GIT_PAGER })).toBeUndefined();
  });

  it("does without less in silence", () => {
    const args = ["refs", "-r", repo.path];
    const { stdout } = onTerminal([...args, "--no-pager"]);
    expect(onTerminal(args, { PATH: newFolder() })).toMatchObject({ status: 0, stdout });
  });

  it("fails if a shell lost the output", () => {
    expect(onTerminal(["help"], { PAGER: "cat | absent-pager" }).status).toBe(1);
  });

  it("warns of a pager that fails", () => {
    expect(onTerminal(["help"], { PAGER: "false" }).stdout).toContain("--no-pager");
  });

  it("sets LESS unless it is set", () => {
    const PAGER = "cat >/dev/null; echo [$LESS]";
    expect(onTerminal(["help"], { PAGER }).stdout).toContain("[FRX]");
    expect(onTerminal(["help"], { PAGER, LESS: "S" }).stdout).toContain("[S]");
  });

  it("is never a backup's", async () => {
    const store = new TestStore();
    await store.backup(configured());
    expect(signer(["refs", "--from", store.path], user)).toBe("user");
  });

  it.runIf(process.geteuid?.() === 0).each(["", ".git", ".git/config"])(
    "is not another user's (%s)",
    (part) => {
      const { path } = configured();
      chownSync(`${path}/${part}`, 12345, 12345);
      expect(signer(["refs", "-r", path], user)).toBe("user");
    },
  );
});

describe.runIf(has("tmux", "less"))("in less", { tags: "slow" }, () => {
  const long = Repo.init();
  const commit = (i) =>
    `commit refs/heads/main\ncommitter T <t@example.com> ${1e9 + i} +0000\ndata <<E\nstep ${i}\n${"filler ".repeat(150)}\nE\n`;
  long.run(["fast-import", "--quiet"], Array.from({ length: 3000 }, (_, i) => commit(i)).join(""));
  const terminalWith = (pager) => {
    const terminal = new Terminal();
    terminal.tmux("send-keys", "-l", `unset LESS PAGER; ${pager ? `export PAGER='${pager}'` : ""}\n`);
    return terminal;
  };

  it("waits for the reader, who may quit early or at the end", async () => {
    const terminal = terminalWith();
    await terminal.run(`log -r ${long.path}`, /step 2999.*^:$/ms);
    await terminal.press("q", "exit 0", "gitbale:");
    await terminal.run(`log -r ${long.path} -l 5`, /step 2999.*^:$/ms);
    await terminal.press("G", /step 2995.*\(END\)/s, "exit 0");
    await terminal.press("q", "exit 0");
  });

  it("leaves short output on the screen", async () => {
    await terminalWith().run(`refs -r ${repo.path}`, /refs\/heads\/main.*exit 0/s);
  });

  it.each(["less", "cat | less"])("keeps the terminal for %s after Ctrl-C", async (pager) => {
    const terminal = terminalWith(pager);
    await terminal.run(`log -r ${long.path} -l 5`, /step 2999.*^:$/ms);
    await terminal.press("C-c", /^:$/m);
    await terminal.press("C-c", /^:$/m);
    await terminal.press("G", /step 2995/, /exit \d|ready:/);
    await terminal.press("q", /exit \d/);
  });

  it("shows warnings once the pager has ended", async () => {
    const [terminal, broken] = [terminalWith("less -+F"), Repo.standard()];
    put(broken.file("refs/heads/empty"), "");
    await terminal.run(`refs -r ${broken.path}`, "(END)");
    expect(terminal.screen).not.toContain("warning");
    await terminal.press("q", /warning.*exit 3/s);
  });
});

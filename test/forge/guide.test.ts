// @module-tag slow
/** Runs the commands of "The forge is gone" in docs/guides/recovery.md, with two real Giteas in the place of its hosts. */
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { newFolder, projectRoot, put } from "../support/files.js";
import { programsFolder } from "../support/gitbale.js";
import { startGitea } from "../support/gitea.js";
import { describeGitea } from "../support/gitea-description.js";
import { fillGitea } from "../support/gitea-sample.js";
import { has } from "../support/programs.js";

const guide = readFileSync(join(projectRoot, "docs/guides/recovery.md"), "utf8");
const section = guide.split(/^## /m).find((text) => text.startsWith("The forge is gone"));
const blocks = Array.from(section.matchAll(/```sh\n(.*?)```/gs), ([, block]) => block);
const [, setting, group] = /`(\w+ = \w+)` under `(\[\w+\])`/.exec(section);

describe.runIf(has("gitea", "git-lfs"))('the guide "The forge is gone"', () => {
  let [old, next] = [];
  beforeAll(async () => {
    old = await startGitea({ withSsh: false, pageSize: 50 });
    next = await startGitea({ withSsh: false, pageSize: 50, ini: `${group}\n${setting}` });
    await fillGitea(old);
  });
  afterAll(() => Promise.all([old?.stop(), next?.stop()]));

  it("brings the forge back", async () => {
    const cwd = newFolder();
    put(join(cwd, "token"), old.token);
    put(join(cwd, "new-token"), next.token);
    const PATH = [programsFolder(), dirname(process.execPath), process.env.PATH].join(delimiter);
    function run(block) {
      const script = block
        .replaceAll("/mnt/backups", "backups")
        .replaceAll("https://git.example.com", old.url)
        .replaceAll("https://new.example.com", next.url);
      expect(script).not.toContain("https:");
      const { status, stdout } = spawnSync("bash", ["-ec", `exec 2>&1\n${script}`], {
        cwd,
        env: { ...process.env, PATH },
      });
      return { status, output: String(stdout) };
    }
    expect(blocks).toHaveLength(4);
    const [backup, dryRun, restore, goOn] = blocks;
    const described = await describeGitea(old);
    expect(run(backup)).toMatchObject({ status: 0 });
    await old.destroy();

    expect(run(dryRun).output).toMatch(/\bana\b.*\bbo\b/s);
    expect(await describeGitea(next)).toEqual({ organisations: {}, repositories: {} });
    await next.addAccounts("ana", "bo");
    expect(run(restore)).toMatchObject({ status: 0 });
    expect(await describeGitea(next)).toEqual(described);
    expect(run(goOn)).toMatchObject({ status: 0 });
  });
});

import { hash } from "node:crypto";
import * as fs from "node:fs";
import { chmodSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { keysFor, TestStore } from "../../support/stores.js";

/** A disk that silently turns one word into another in what it is given to write. */
const garbling = (word) => ({
  ...fs,
  writeSync(fd, buffer, offset, length, position) {
    const bytes = Buffer.from(buffer.subarray(offset, offset + length));
    if (bytes.includes(word) && !bytes.includes("PACK")) bytes[bytes.indexOf(word)] = 0x58;
    return fs.writeSync(fd, bytes, 0, length, position);
  },
});

describe.each([
  [false, false],
  [true, true],
])("a drill compares files (uncommitted: %s, encrypted: %s)", (uncommitted, isEncrypted) => {
  const store = new TestStore();
  const lfsId = hash("sha256", "LARGE");
  let identities = {};

  beforeAll(async () => {
    const repo = Repo.standard();
    symlinkSync("story", join(repo.path, "link"));
    put(repo.file(`lfs/objects/${lfsId.slice(0, 2)}/${lfsId.slice(2, 4)}/${lfsId}`), "LARGE");
    repo.commit("REFLOG", {
      ".gitattributes": "*.bat eol=crlf\n",
      plain: "TRACKED",
      "a.bat": "CONVERTED\r\n",
    });
    chmodSync(put(repo.file("hooks/pre-push"), "HOOK"), 0o755);
    put(repo.file("commit_msg"), "SEPARATE");
    put(repo.file("annex/objects/a/b/WORM--a/WORM--a"), "ANNEXED");
    repo.git("config", "my.key", "SETTING");
    put(join(repo.path, "untracked"), "UNTRACKED");
    put(repo.file("MERGE_MSG"), "OPERATION");
    const [recipients, keys] = await keysFor(isEncrypted);
    identities = keys;
    await store.backup(repo, { uncommitted, ...recipients });
  });

  async function expectNamed(disk, name) {
    const { verdict, repositories } = await store.drill({ ...identities, fs: disk });
    expect([verdict, repositories[0].damage[0]?.problem]).toEqual(["damaged", expect.stringContaining(name)]);
  }

  it("and finds a sound disk good", async () => {
    expect((await store.drill({ ...identities, fs: garbling("NOWHERE") })).verdict).toBe("good");
  });

  it.each([
    ["HOOK", "hooks/pre-push"],
    ["SETTING", "config"],
    ["SEPARATE", "commit_msg"],
    ["ANNEXED", "WORM--a"],
    ["LARGE", lfsId],
    ["REFLOG", "logs/HEAD"],
    ["TRACKED", "plain"],
    ["CONVERTED", "a.bat"],
    ...(uncommitted
      ? [
          ["UNTRACKED", "untracked"],
          ["OPERATION", "MERGE_MSG"],
        ]
      : []),
  ])("by their content: %s", (word, name) => expectNamed(garbling(word), name));

  it("by their modes, their targets, and whether they are there", async () => {
    const flattening = (path, mode) => fs.chmodSync(path, String(path).endsWith("pre-push") ? 0o644 : mode);
    await expectNamed({ ...fs, chmodSync: flattening }, "pre-push");
    await expectNamed({ ...fs, symlinkSync: (_, path) => symlinkSync("plain", path) }, "link");
    const losing = (path, mode) =>
      String(path).endsWith("pre-push") ? rmSync(path) : fs.chmodSync(path, mode);
    await expectNamed({ ...fs, chmodSync: losing }, "pre-push is missing");
  });
});

import { mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parseSftpAddress } from "../../../src/store/sftp/sftp-address.js";
import { newFolder } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { resident } from "../../support/resident.js";

it.each([
  ["sftp:nas:git", undefined, "nas", "", "git"],
  ["sftp:nas:", undefined, "nas", "", "."],
  ["sftp:nas:/", undefined, "nas", "", "/"],
  ["sftp:nas:~", undefined, "nas", "", "."],
  ["sftp:me@nas:~/a b/%20//", "me", "nas", "", "a b/%20"],
  ["sftp:me@example.com@nas:/srv/a:b@c", "me@example.com", "nas", "", "/srv/a:b@c"],
  ["sftp:me@[::1]:-git", "me", "::1", "", "-git"],
  ["SFTP://nas/srv/git", undefined, "nas", "", "/srv/git"],
  ["sftp://me%40work@nas:2222//a%20b/c@d", "me@work", "nas", "2222", "/a b/c@d"],
  ["sftp://me@[fe80::1%25eth0]:22/~/a@b", "me", "fe80::1%eth0", "22", "a@b"],
])("reads %s", (text, user, host, port, root) => {
  expect(parseSftpAddress(text)).toMatchObject({ user, host, port, root });
});

it.each([
  "sftp:",
  "sftp:nas",
  "sftp::git",
  "sftp:/nas/git",
  "sftp://nas",
  "sftp://nas:git",
  "sftp://nas:0/git",
  "sftp://nas:65536/git",
  "sftp:-v:git",
  "sftp:-v@nas:git",
  "sftp://%2Dv/git",
  "sftp:a b:git",
  "sftp:a;b@nas:git",
  "sftp://nas/a%00b",
  "sftp:nas:~other/git",
  "sftp://me:secret@nas/git",
  "sftp://me:secret@[::1]/git",
  "sftp://me:sec/secret@nas/git",
  "sftp://me%3Asecret@nas/git",
  "sftp:me:secret@nas:git",
])("refuses %s, and shows no password", (text) => {
  expect(() => parseSftpAddress(text)).toThrow(
    expect.objectContaining({ code: "USAGE", message: expect.not.stringContaining("secret") }),
  );
});

it("still uses a local folder that has the name of an sftp store, with a warning", () => {
  const [repo, cwd] = [Repo.init(), newFolder()];
  repo.commit("one");
  mkdirSync(join(cwd, "sftp:nas:git"));
  const env = { ...process.env, GIT_SSH_COMMAND: "false", GIT_SSH_VARIANT: "ssh" };
  expect(resident(["backup", "-q", "sftp:nas:git", repo.path], { cwd, env })).toMatchObject({
    status: 0,
    err: expect.stringContaining("./sftp:nas:git"),
  });
  expect(readdirSync(join(cwd, "sftp:nas:git"))).toContain("gitbale.json");
});

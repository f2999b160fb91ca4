import { generateIdentity, identityToRecipient } from "age-encryption";
import { expect, it } from "vitest";
import { fileOf, newPath } from "../support/files.js";
import { Repo } from "../support/git.js";
import { gitbale } from "../support/gitbale.js";
import { TestStore } from "../support/stores.js";

const [store, key] = [new TestStore(), await generateIdentity()];
await store.backup(Repo.standard(), { recipients: [await identityToRecipient(key)] });
const withVariable = (GITBALE_IDENTITY, ...args) =>
  gitbale(args, { env: { ...process.env, GITBALE_IDENTITY } });

it.each([[["restore", store.path, newPath()]], [["drill", store.path]], [["log", "--from", store.path]]])(
  "is the default for --identity (%#)",
  (args) => {
    expect(withVariable("", ...args).status).not.toBe(0);
    expect(withVariable(fileOf(key), ...args).status).toBe(0);
  },
);

it("gives way to the flag", () => {
  expect(withVariable(newPath(), "drill", store.path, "--identity", fileOf(key)).status).toBe(0);
});

it("never prints a key that was put there by mistake", () => {
  const { status, err } = withVariable(key, "drill", store.path);
  expect(status).toBe(2);
  expect(err).not.toContain(key);
});

it("may name a missing file until a key is needed", () => {
  expect(withVariable(newPath(), "log", "-r", Repo.standard().path).status).toBe(0);
  expect(withVariable(newPath(), "drill", store.path).err).toContain("GITBALE_IDENTITY");
});

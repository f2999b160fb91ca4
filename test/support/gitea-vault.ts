/** An encrypted store, and the commands that move a Gitea in and out of it. */
import { text } from "node:stream/consumers";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { expect } from "vitest";
import { fileOf, newPath } from "./files.js";
import { start } from "./gitbale.js";

/**
 * Each command runs beside the test, which may have to answer for a proxy meanwhile. It gives the JSON result, with the
 * exit code as `status`. Its promise has the process as `child`.
 */
export async function newVault() {
  const identity = await generateIdentity();
  const [path, key, recipient] = [
    newPath("store"),
    fileOf(identity, "key"),
    await identityToRecipient(identity),
  ];
  function run({ token }, ...args) {
    const env = { ...process.env, GITBALE_FORGE_TOKEN: token };
    const { child, ended } = start([...args, "--forge-kind", "gitea", "--json"], { env });
    const result = Promise.all([ended, text(child.stdout)]).then(([end, out]) => ({
      ...(end.status !== null && JSON.parse(out || "{}")),
      ...end,
    }));
    return Object.assign(result, { child });
  }
  const urlOf = (gitea) => gitea.front?.url ?? gitea.url;
  const restoreTo = (gitea, below, ...flags) =>
    run(gitea, "restore", path, urlOf(gitea) + below, "--identity", key, ...flags);
  return {
    backup: (gitea, ...flags) =>
      run(gitea, "backup", path, "--forge", urlOf(gitea), "--metadata", "--recipient", recipient, ...flags),
    restore: (gitea, ...flags) => restoreTo(gitea, "", "--all", ...flags),
    /** `below` follows the forge's address, as `/OWNER` or `/OWNER/NAME`. */
    restoreTo,
    drill: (gitea, ...flags) =>
      run(gitea, "drill", path, "--against", urlOf(gitea), "--identity", key, ...flags),
  };
}

/** Waits for a command that must exit with `status`, and gives its result. */
export async function exits(status, command) {
  const result = await command;
  const { error, failures, findings, err } = result;
  expect(result.status, JSON.stringify({ error, failures, findings, err }, null, 1)).toBe(status);
  return result;
}

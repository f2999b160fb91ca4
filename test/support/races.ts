import { expect } from "vitest";
import { backup, copy, drill, forget, retire } from "../../src/index.js";
import { newFolder } from "./files.js";
import { addLfsFile, bulkyProject, forkOf } from "./forge.js";
import { copyOfStore, keysFor, TestStore } from "./stores.js";

/**
 * A retired project whose one snapshot is about to go, and a fork that could use its bundle and its LFS file. The
 * functions take the address of `start` or of a copy of it, as `{ path }`, with any `runConnections` to reach it through.
 */
export async function aboutToRace(isEncrypted = false) {
  const [project, start] = [bulkyProject(), new TestStore()];
  const [recipients, identities] = await keysFor(isEncrypted);
  const fork = forkOf(project, newFolder(), "fork");
  for (const repo of [project, fork]) addLfsFile(repo, "large");
  const { id } = await start.backup(project, recipients);
  const other = copyOfStore(start);
  await other.backup(fork, recipients);
  await retire({ store: start.path, name: "repo" });
  const runs = {
    backup: ({ path, runConnections }, options = {}) =>
      backup({ store: path, runConnections, repository: fork.path, ...recipients, ...options }),
    copy: async ({ path, runConnections }, options = {}) =>
      expect(
        (await copy({ from: other.path, to: path, runConnections, name: "fork", ...options })).failures,
      ).toEqual([]),
    forget: ({ path, runConnections }) => forget({ store: path, runConnections, name: "repo", snapshot: id }),
  };
  const expectGood = async ({ path, runConnections }) =>
    expect(
      (await drill({ store: path, runConnections, name: "fork", ...identities })).repositories,
    ).toMatchObject([{ verdict: "good", snapshots: [{ lfsObjects: 1 }] }]);
  return { start, runs, expectGood };
}

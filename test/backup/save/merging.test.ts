import { appendFileSync, readFileSync, statSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { lengthToKeep, MOST_FIXED } from "../../../src/backup/save/chains/chain-length.js";
import { forget } from "../../../src/index.js";
import { noise, put, stateOf } from "../../support/files.js";
import { allObjectsOf, BULK, bulkyProject } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { keysFor, TestStore } from "../../support/stores.js";

describe.each([false, true])("many nights (encrypted: %s)", { tags: "slow" }, (isEncrypted) => {
  it("are merged and never begun again, and each adds little beyond its bundle", async () => {
    const [repo, store] = [bulkyProject(), new TestStore()];
    const [recipients, identities] = await keysFor(isEncrypted);
    repo.run(
      ["update-ref", "--stdin"],
      Array.from({ length: 300 }, (_, i) => `create refs/tags/v${i} HEAD\n`).join(""),
    );
    const nights = [];
    for (let night = 0; night < 45; night++) {
      repo.git("commit", "-q", "--allow-empty", "-m", `${night}`, ...(night === 5 ? ["--amend"] : []));
      const saved = await store.backup(repo, recipients);
      const { bundles } = store.manifest(saved).parts[0];
      nights.push({ ...saved, bundles, head: repo.id(), beyond: saved.addedBytes - bundles.at(-1).size });
    }
    expect(nights.map(({ kind }) => kind)).toEqual(["full", ...Array(44).fill("incremental")]);
    expect(new Set(nights.map(({ bundles }) => bundles[0].sha256)).size).toBe(1);
    expect(Math.max(...nights.map(({ bundles }) => bundles.length))).toBe(21);
    expect(Math.max(...nights.slice(1).map(({ beyond }) => beyond))).toBeLessThan(10_000);
    expect(store.size("shared")).toBeLessThan(1.5 * BULK);
    for (const { id, head } of [nights[20], nights[21]])
      expect((await store.restore({ snapshot: id, ...identities })).fsck().id()).toBe(head);

    await forget({ store: store.path, keepLast: 1 });
    expect(store.files().filter((name) => name.startsWith("shared/data"))).toHaveLength(
      2 * nights[44].bundles.length,
    );
    const copy = (await store.restore(identities)).fsck();
    expect([copy.refs(), allObjectsOf(copy), stateOf(copy.file("logs"))]).toEqual([
      repo.refs(),
      repo.reachable("--all", "--reflog"),
      stateOf(repo.file("logs")),
    ]);
  });
});

it("keeps ten years of uneven nights within 40 bundles, and writes each byte only a few times", () => {
  for (const fixed of [1, MOST_FIXED, 30]) {
    const chain = Array.from({ length: fixed }, () => ({ size: 1e6 }));
    let [total, written, longest] = [0, 0, 0];
    for (const byte of noise(3650)) {
      const merged = chain.splice(lengthToKeep(chain, fixed));
      const size = 2 ** (byte % 12);
      chain.push({ size: merged.reduce((sum, each) => sum + each.size, size) });
      [total, written, longest] = [
        total + size,
        written + chain.at(-1).size,
        Math.max(longest, chain.length),
      ];
    }
    expect([longest <= 40, written / total < (fixed === 1 ? 4 : 8)], `${fixed}: ${written / total}`).toEqual([
      true,
      true,
    ]);
  }
});

it("brings back reflogs byte for byte, however they are split", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  const id = repo.id();
  const line = (time, text) =>
    Buffer.from(`${id} ${id} T <t@example.com> ${time} +0000\t${text}\n`, "latin1");
  for (const name of ["a", "b", "empty"]) repo.git("branch", name);
  // Their clocks jump about, and the last line is cut short.
  for (const name of ["a", "b"])
    for (const [i, byte] of noise(500, name).entries())
      appendFileSync(repo.file(`logs/refs/heads/${name}`), line(1_700_000_000 + 10 * i - byte, `\xff${i}`));
  appendFileSync(repo.file("logs/refs/heads/b"), "cut");
  put(repo.file("logs/refs/heads/empty"), "");
  const first = store.manifest(await store.backup(repo)).logs;
  expect(first.length).toBeGreaterThan(3);
  expect(stateOf((await store.restore()).file("logs"))).toEqual(stateOf(repo.file("logs")));

  appendFileSync(repo.file("logs/refs/heads/a"), line(1_800_000_000, "one more"));
  const second = store.manifest(await store.backup(repo)).logs;
  expect(second.slice(0, first.length - 1)).toEqual(first.slice(0, -1));
  expect(readFileSync((await store.restore()).file("logs/refs/heads/a"))).toEqual(
    readFileSync(repo.file("logs/refs/heads/a")),
  );
});

it("stores again only the list that has a changed ref, and the hooks not at all", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  const script = Array.from({ length: 2000 }, (_, i) => `create refs/pull/${i}/head HEAD~\n`);
  repo.run(["update-ref", "--stdin"], script.join(""));
  const before = store.manifest(await store.backup(repo));
  repo.git("update-ref", "refs/pull/1234/head", repo.commit("four"));
  const saved = await store.backup(repo);
  const after = store.manifest(saved);
  const old = new Set(before.parts[0].refLists.map(({ sha256 }) => sha256));
  expect([after.files, after.parts[0].refLists.filter(({ sha256 }) => !old.has(sha256)).length]).toEqual([
    before.files,
    1,
  ]);
  expect(statSync(store.manifestPath(saved)).size).toBeLessThan(4000);
  expect((await store.restore()).fsck().refs()).toBe(repo.refs());
});

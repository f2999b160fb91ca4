import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { armor, Encrypter } from "age-encryption";
import { describe, expect, it } from "vitest";
import { backup, backupMany, copy, drill, keygen, restoreAll } from "../../src/index.js";
import { fileOf, newPath, put } from "../support/files.js";
import { forgeOf } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { failure, gitbale, programsFolder } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { resident } from "../support/resident.js";
import { keysFor, TestStore } from "../support/stores.js";
import { Terminal } from "../support/terminal.js";

const SLOW = { tags: "slow" };
const passphrase = " six #random wörds, with spaces ";

/** A key under the passphrase, with a work factor so low that opening it takes no time. */
async function protectedKey(words = passphrase) {
  const [{ recipients }, { identities }] = await keysFor(true);
  const encrypter = new Encrypter();
  encrypter.setPassphrase(words);
  encrypter.setScryptWorkFactor(2);
  return { recipients, identities, bytes: await encrypter.encrypt(readFileSync(identities[0])) };
}

async function addKey(store, words?) {
  const { recipients, identities, bytes } = await protectedKey(words);
  return {
    recipients,
    identities,
    path: put(join(store.path, "keys", `${recipients[0]}.age`), armor.encode(bytes)),
  };
}

const kindsOf = ({ findings }) => findings.map(({ kind }) => kind);

describe("keygen -o", () => {
  it.runIf(has("age"))(
    "writes a private file that age reads, prints only the public key, and replaces nothing",
    () => {
      const path = newPath("keys/key.txt");
      const { status, out, err } = resident(["keygen", "-q", "-o", path]);
      expect([status, err]).toEqual([0, ""]);
      expect(out).toBe(String(execFileSync("age-keygen", ["-y", path])));
      expect(statSync(path).mode & 0o777).toBe(0o600);
      const before = readFileSync(path);
      expect(resident(["keygen", "-o", path])).toMatchObject({ status: 1, out: "" });
      expect(readFileSync(path)).toEqual(before);
    },
  );

  it("refuses bad input, and makes nothing", async () => {
    const [store, output] = [newPath("store"), newPath("key.txt")];
    for (const options of [
      {},
      { output: "-" },
      { store, output },
      { store, passphrase: "" },
      { store, passphrase: "\udce9" },
      { store: `${store}.tar`, passphrase },
    ])
      await failure(keygen(options), "USAGE");
    expect([store, output].some(existsSync)).toBe(false);
    await failure(keygen({ store, output: join(store, "key.txt"), passphrase }), "REFUSED");
    symlinkSync(store, output);
    await failure(keygen({ output: join(output, "keys", "key.txt") }), "REFUSED");
    expect(readdirSync(store)).toEqual(["gitbale.json"]);
  });
});

describe("a store that holds a key", () => {
  it("is read with the passphrase alone, and takes only encrypted snapshots", async () => {
    const [repo, store] = [Repo.standard(), new TestStore(2)];
    const { recipients, identities, path } = await addKey(store);
    await failure(store.backup(repo, { passphrase }), "REFUSED");
    await failure(backupMany({ store: store.path, repositories: [repo.path] }), "REFUSED");
    expect(store.files()).toHaveLength(2);

    const first = await store.backup(repo, { recipients });
    expect(first.findings).toEqual([]);
    for (const keys of [{ passphrase }, { identities }])
      expect((await store.restore(keys)).refs()).toBe(repo.refs());
    for (const keys of [{}, { passphrase: passphrase.trim() }])
      expect(await failure(store.restore(keys), "REFUSED")).toContain(path);

    const [others, otherKey] = await keysFor(true);
    const second = await store.backup(repo, others);
    expect(kindsOf(second)).toContain("key-left-out");
    const message = await failure(store.restore({ passphrase }), "REFUSED");
    expect(message.indexOf(second.id)).toBeGreaterThan(0);
    expect(message.indexOf(first.id)).toBeGreaterThan(message.indexOf(second.id));
    expect(await store.drill({ passphrase, ...otherKey, allSnapshots: true })).toMatchObject({
      verdict: "good",
    });
  });

  it("asks for one passphrase for a whole run, on every thread and for Git", SLOW, async () => {
    const [{ root, repos }, store] = [forgeOf("a", "b.git", "c"), new TestStore(2)];
    const { recipients } = await addKey(store);
    await addKey(store, "another person's");
    const saved = await backupMany({ store: store.path, scan: [root], recipients });
    expect(kindsOf(saved)).toEqual(["key-left-out"]);
    expect(await drill({ store: store.path, passphrase, jobs: 2 })).toMatchObject({ verdict: "good" });
    expect(await drill({ store: store.path, passphrase: "wrong", jobs: 2 })).toMatchObject({
      verdict: "failed",
      repositories: [],
    });
    expect(
      await restoreAll({ store: store.path, destination: newPath(), passphrase, jobs: 2 }),
    ).toMatchObject({ failures: [] });
    const env = {
      ...process.env,
      PATH: `${programsFolder()}:${process.env.PATH}`,
      GITBALE_PASSPHRASE: passphrase,
    };
    const clone = new Repo(newPath());
    execFileSync("git", ["clone", "-q", `bale::${store.path}#a`, clone.path], { env });
    expect(clone.id()).toBe(repos[0].id());
  });

  it("gives its key files to a plain copy, and never replaces one", SLOW, async () => {
    const [repo, from, to] = [Repo.standard(), new TestStore(), new TestStore()];
    await from.backup(repo);
    const { recipients, path } = await addKey(from);
    const { id } = await from.backup(repo, { recipients });
    const run = (options = {}) => copy({ from: from.path, to: to.path, ...options });
    expect(await run()).toMatchObject({ copied: [{ id }], failures: [{ code: "REFUSED" }] });
    expect((await to.restore({ passphrase })).refs()).toBe(repo.refs());
    expect(await run({ recipients })).toMatchObject({ copied: { length: 1 }, failures: [] });

    const [others] = await keysFor(true);
    const rotated = new TestStore();
    expect(await run({ to: rotated.path, passphrase, ...others })).toMatchObject({ failures: [] });
    expect(rotated.files().filter((name) => name.startsWith("keys"))).toEqual([]);

    const sound = readFileSync(path, "utf8");
    put(
      path,
      sound.replace(/(\n.*\n.*\n.{9})(.)/, (_, start, letter) => start + (letter === "A" ? "B" : "A")),
    );
    expect(kindsOf(await run({ recipients }))).toEqual(["damaged-store-file"]);
    await failure(from.restore({ passphrase }), "REFUSED");
    rmSync(join(to.path, "gitbale.json"));
    await to.backup(repo, { recipients });
    expect(await to.drill({ passphrase, allSnapshots: true })).toMatchObject({ verdict: "good" });
  });
});

it("notices a key file that is cut short, does not spread it, and repairs it", async () => {
  const [repo, store, good, third] = [Repo.standard(), new TestStore(2), new TestStore(), new TestStore()];
  const { recipients, path } = await addKey(store);
  await store.backup(repo, { recipients });
  await copy({ from: store.path, to: good.path });
  put(path, readFileSync(path).subarray(0, 200));
  const damage = [{ kind: "damaged-key-file", severity: "loss" }];
  expect((await store.backup(repo, { recipients })).findings).toMatchObject(damage);
  expect((await copy({ from: store.path, to: third.path })).findings).toMatchObject(damage);
  expect(await failure(third.restore({ passphrase }), "REFUSED")).toContain("holds no key");
  expect((await copy({ from: good.path, to: store.path })).findings).toMatchObject(damage);
  expect(await copy({ from: good.path, to: store.path, repair: true })).toMatchObject({
    repaired: { length: 1 },
    findings: [],
  });
  expect((await store.restore({ passphrase })).refs()).toBe(repo.refs());
});

describe("files that users type", () => {
  it("opens a protected key file, with the first line of a passphrase file", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const { recipients, bytes } = await protectedKey();
    await store.backup(repo, { recipients });
    const windows = (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le");
    const status = (key, words) =>
      resident(["refs", "--from", store.path, "--identity", fileOf(key), "--passphrase-file", fileOf(words)])
        .status;
    expect(status(bytes, passphrase)).toBe(0);
    expect(status(windows(armor.encode(bytes)), windows(`${passphrase}\nlogin: me\n`))).toBe(0);
    expect(status(bytes, "wrong")).toBe(1);
    expect(status(bytes, `\n${passphrase}`)).toBe(2);
  });

  it("takes recipients from a file, and never falls back to the clear or shows a secret", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const [[one, key], [two, otherKey]] = [await keysFor(true), await keysFor(true)];
    const run = (text, ...more) =>
      resident(["backup", store.path, repo.path, "--recipients-file", fileOf(text), ...more]);
    const secret = readFileSync(key.identities[0], "utf8").trim();
    for (const text of ["", "# nobody\n", secret, `${one.recipients}\nhunter2`]) {
      const { status, err } = run(text);
      expect(status).toBe(2);
      for (const line of [secret, "hunter2"]) expect(err).not.toContain(line);
    }
    expect(existsSync(store.path)).toBe(false);
    expect(run(`# ops\r\n${one.recipients}\r\n\r\n`, "--recipient", ...two.recipients).status).toBe(0);
    for (const each of [key, otherKey]) expect(await store.drill(each)).toMatchObject({ verdict: "good" });
  });

  it("keeps the passphrase from the programs that it starts", () => {
    const seen = newPath("environment");
    const env = { ...process.env, GITBALE_PASSPHRASE: passphrase, GIT_SSH_COMMAND: `env >${seen}; false` };
    gitbale(["backup", newPath(), "ssh://127.0.0.1/repo"], { env });
    expect(readFileSync(seen, "utf8")).toContain("GIT_SSH_COMMAND");
    expect(readFileSync(seen, "utf8")).not.toContain("wörds");
  });

  it("warns that a passphrase alone encrypts nothing", async () => {
    expect(kindsOf(await backup({ store: newPath(), repository: Repo.standard().path, passphrase }))).toEqual(
      ["option-ignored"],
    );
  });
});

it.runIf(has("tmux") && has("age"))(
  "asks at a terminal without echo, and age opens the store's key too",
  SLOW,
  async () => {
    const [{ root }, store, recipients, terminal] = [
      forgeOf("a", "b"),
      newPath("store"),
      newPath("recipients"),
      new Terminal(200, 30),
    ];
    const type = (words, shows) => {
      terminal.tmux("send-keys", "-l", words);
      return terminal.press("Enter", shows, /wörds/);
    };
    await terminal.run(`keygen --store ${store} >${recipients}`, /New passphrase/);
    await type(passphrase, /again/);
    await type("a slip", /exit 2/);
    expect(existsSync(store)).toBe(false);
    await terminal.run(`keygen --store ${store} >${recipients}`, /New passphrase: *\n(?![\s\S]*exit)/);
    await type(passphrase, /again/);
    await type(passphrase, /exit 0/);
    expect(gitbale(["backup", store, "--scan", root, "--recipients-file", recipients]).status).toBe(0);

    await terminal.run(`drill ${store} -j 2`, /Passphrase for/);
    await terminal.press("C-c", /exit 130|ready:\s*$/);
    await terminal.run(
      `restore --all ${store} ${newPath()} -j 2 </dev/null`,
      /^(?![\s\S]*interrupted)[\s\S]*Passphrase for/,
    );
    await type("wrong", /Try again/);
    await type(passphrase, /exit 0/);

    const keyFile = join(store, "keys", `${readFileSync(recipients, "utf8").trim()}.age`);
    terminal.tmux(
      "send-keys",
      "-l",
      `clear; age -d ${keyFile} | age-keygen -y | cmp - ${recipients}; echo "age $?"`,
    );
    await terminal.press("Enter", /Enter passphrase/);
    await type(passphrase, /age 0/);
  },
);

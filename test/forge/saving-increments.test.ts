/** What a backup with `--metadata` reads and saves from one night to the next. */
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { delimiter, join } from "node:path";
import { gunzipSync } from "node:zlib";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { copy, forget, retire } from "../../src/index.js";
import { newFolder, noise } from "../support/files.js";
import { isGreen, kindsOf } from "../support/findings.js";
import { TOKEN } from "../support/forge-server.js";
import { atFirst, sendJson } from "../support/front.js";
import { Repo } from "../support/git.js";
import { programsFolder, start } from "../support/gitbale.js";
import { backupsOf, FOLDER, hubForTest, inFolder, NAME } from "../support/github-stand-in-backups.js";
import { addManyIssues, fillSample } from "../support/github-stand-in-sample.js";
import { fillSample as fillGitLab, startGitLab } from "../support/gitlab-stand-in.js";
import { has } from "../support/programs.js";
import { startRedis, untilPrinted } from "../support/servers.js";
import { keysFor, TestStore } from "../support/stores.js";

const slow = { tags: "slow" };
const isDownload = (path) => /user-attachments|releases\/assets/.test(path);

/** Every file below the folders as one text, with gzip undone. */
const contentOf = (...folders) =>
  folders
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)))
    .filter((path) => statSync(path).isFile())
    .map((path) => readFileSync(path))
    .map((bytes) => (bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync(bytes) : bytes))
    .join();

describe.each([false, true])("metadata (encrypted, with no key at hand: %s)", (isEncrypted) => {
  async function begin(fill?, options = {}) {
    const forge = await hubForTest(fill);
    const backups = await backupsOf(forge.hub, { isEncrypted, ...options });
    await backups.quietNight();
    forge.hub.tick();
    return { ...forge, ...backups };
  }
  const withIssues = (issues) => (hub) => {
    const app = hub.addRepository("team/app", undefined, { has_wiki: false });
    addManyIssues(hub, app, { issues, commentsEach: 1 });
    return { app };
  };

  it("costs little on an unchanged night, and only what has changed on another", async () => {
    const { hub, open, quietNight, expectCurrent } = await begin(fillSample);
    const idle = await quietNight();
    expect(idle.saved.kind).toBe("unchanged");
    expect(idle.requests.filter((path) => path.includes("/team/app")).length).toBeLessThanOrEqual(20);
    hub.addComment(open, { body: `[more](${hub.attach("more\n", "more.log")})` });
    hub.tick();
    const { requests } = await quietNight();
    expect(requests.filter(isDownload)).toEqual([expect.stringContaining("more.log")]);
    expect(requests.filter((path) => /\/(issues|pulls)\/[2-6]\b/.test(path))).toEqual([]);
    const history = await expectCurrent();
    expect([history.commits, history.json("issues/0/1").comments.length]).toEqual([2, 3]);
  });

  it("has an edit from the same second as the last read", slow, async () => {
    const { hub, open, comment, quietNight, expectCurrent } = await begin(fillSample);
    for (const body of ["first", "second"]) {
      hub.edit(open, { body });
      await quietNight();
    }
    await expectCurrent();
    hub.edit(comment, { body: "third" });
    hub.tick();
    await quietNight();
    await expectCurrent();
  });

  it("follows a renamed label and milestone without reading their issues", slow, async () => {
    const { open, quietNight, history } = await begin(fillSample);
    open.labels[0].name = "defect";
    open.milestone.title = "2.0";
    await quietNight();
    const { json } = await history();
    const { labels, milestone } = json("issues/0/1");
    expect([json("labels")[0], json("milestones")[0]]).toMatchObject([
      { id: labels[0].id, name: "defect" },
      { id: milestone.id, title: "2.0" },
    ]);
  });

  it("gets reactions and deletions in the weekly full pass", slow, async () => {
    const { hub, open, comment, closed, quietNight, ageFullPass, expectCurrent } = await begin(fillSample);
    hub.react(open, "reporter", "eyes");
    for (const record of [comment, closed]) hub.remove(record);
    expect((await quietNight()).saved.kind).toBe("unchanged");
    ageFullPass();
    expect((await quietNight()).requests.filter(isDownload)).toEqual([]);
    const history = await expectCurrent();
    expect([history.files["issues/0/2.json"], history.json("issues/0/2", "main~").title]).toEqual([
      undefined,
      "A question",
    ]);
  });

  it("spreads a full pass over nights under a rate limit, with no finding", slow, async () => {
    const { hub, app, quietNight, ageFullPass, mark, expectCurrent } = await begin(withIssues(40));
    for (const issue of app.issues.values()) hub.react(issue, "keeper", "eyes");
    ageFullPass();
    hub.quota = { limit: 40, remaining: 40 };
    const stops = [];
    do {
      await quietNight();
      hub.tick(86_400);
    } while (stops.push(mark().resumeAt) < 20 && mark().resumeAt !== undefined);
    expect([stops.length > 1, stops.at(-1)]).toEqual([true, undefined]);
    hub.quota = undefined;
    await expectCurrent();
  });

  it.each([false, true])(
    "keeps the snapshot from before most issues vanished (rate limit: %s)",
    slow,
    async (isLimited) => {
      const { hub, app, store, last, night, quietNight, ageFullPass, ids, expectCurrent } = await begin(
        withIssues(30),
      );
      for (let number = 5; number <= 30; number++) hub.remove(app.issues.get(number));
      ageFullPass();
      if (isLimited) hub.quota = { limit: 20, remaining: 20 };
      expect(kindsOf(await night())).toContain("issues-gone");
      hub.quota = undefined;
      const { saved } = await quietNight();
      await forget({ store: store.path, keepLast: 1 });
      expect(await ids()).toEqual([last.id, saved.id]);
      await expectCurrent();
    },
  );

  it("goes on after a lost cache if it can read the store, and else begins anew", slow, async () => {
    const { hub, open, key, quietNight, loseCache, expectCurrent } = await begin(fillSample);
    loseCache();
    hub.edit(open, { title: "With the key" });
    expect((await quietNight(key)).requests.filter(isDownload)).toEqual([]);
    expect((await expectCurrent()).commits).toBe(2);
    loseCache();
    hub.edit(open, { title: "Without the key" });
    await quietNight();
    expect((await expectCurrent()).commits).toBe(isEncrypted ? 1 : 3);
  });

  it(
    "is read again and stored again by --full, which keeps the history if it can read it",
    slow,
    async () => {
      const { hub, open, key, store, quietNight, expectCurrent } = await begin(fillSample);
      hub.react(open, "reporter", "eyes");
      for (const [options, commits] of [
        [key, 2],
        [key, 2],
        [{}, isEncrypted ? 1 : 2],
      ]) {
        expect((await quietNight({ full: true, ...options })).saved.kind).toBe("full");
        expect((await expectCurrent()).commits).toBe(commits);
        expect((await quietNight()).saved.kind).toBe("unchanged");
      }
      expect((await store.drill({ allSnapshots: true, ...key })).verdict).toBe("good");
    },
  );

  it("does not lose a denied section to --full", slow, async () => {
    const { hub, store, night, history, ids } = await begin(fillSample);
    hub.denied.protection = 403;
    const { saved } = await night({ acceptMissing: true });
    expect(kindsOf(await night({ full: true })).includes("issues-gone")).toBe(isEncrypted);
    await forget({ store: store.path, keepLast: 1 });
    expect(
      (await history({ snapshot: isEncrypted ? saved.id : (await ids()).at(-1) })).json("protection"),
    ).toHaveLength(3);
  });

  it("is all encrypted to new recipients", slow, async () => {
    const { quietNight, night, history } = await begin(fillSample);
    const { files } = await history();
    const [lock, key] = await keysFor(true);
    expect(isGreen(await night(lock))).toBe(true);
    expect((await quietNight(lock)).saved.kind).toBe("unchanged");
    expect((await history(key)).files).toEqual(files);
  });

  it("works in a store of format 1, whose chain begins again", slow, async () => {
    const { hub, app, store, key, quietNight, expectCurrent } = await begin(withIssues(3), {
      store: new TestStore(1),
    });
    const lengths = [];
    for (let night = 0; night < 31; night++) {
      hub.addIssue(app, { body: night % 10 ? "" : hub.attach(`file ${night}`) });
      hub.tick();
      lengths.push(store.bundlePaths((await quietNight()).saved).length);
    }
    expect(lengths).toContain(1);
    await expectCurrent();
    expect((await store.drill(key)).verdict).toBe("good");
  });

  it("keeps its chain short although a saved section stays denied", slow, async () => {
    const { hub, app, store, night, history } = await begin(withIssues(3));
    const lengths = [];
    for (let count = 0; count < 45; count++) {
      if (count === 15) hub.addCollaborator(app, "friend");
      if (count === 16) hub.denied.collaborators = 403;
      hub.addIssue(app);
      hub.tick();
      lengths.push(store.bundlePaths((await night()).saved).length);
    }
    expect(Math.max(...lengths)).toBeLessThanOrEqual(40);
    expect((await history()).json("collaborators")).toMatchObject([{ name: "friend" }]);
  });

  it("keeps its name and history when its repository is renamed", slow, async () => {
    const { hub, app, night, history } = await begin(withIssues(3));
    hub.repositories.delete("team/app");
    hub.repositories.set("team/shop", Object.assign(app, { path: "team/shop" }));
    const result = await night();
    expect([isGreen(result), result.saved.kind]).toEqual([true, "incremental"]);
    expect((await history()).json("repository").path).toBe("team/shop");
  });

  it("is read whole for a repository that was made anew with the same id", slow, async () => {
    const { hub, app, night, expectCurrent } = await begin(withIssues(3));
    const anew = hub.addRepository("team/app", undefined, { id: app.id, has_wiki: false });
    for (const title of ["Imported", "Imported too"])
      hub.addIssue(anew, { title, updated_at: "2020-01-01T00:00:00Z" });
    expect(isGreen(await night())).toBe(true);
    expect((await expectCurrent()).json("issues/0/3", "main~").title).toBe("Issue 3");
  });

  it("goes on in a copy of the store", slow, async () => {
    const { hub, open, store, lock, key } = await begin(fillSample);
    const second = await backupsOf(hub);
    await copy({ from: store.path, to: second.store.path });
    Object.assign(second.key, key);
    hub.edit(open, { title: "After the copy" });
    expect((await second.quietNight({ ...lock, ...key })).requests.filter(isDownload)).toEqual([]);
    expect((await second.expectCurrent()).commits).toBe(2);
  });

  it("fetches again what the store has lost", slow, async () => {
    const { hub, open, release, store, key, last, night, quietNight, expectCurrent } =
      await begin(fillSample);
    hub.edit(open, { title: "In the lost bundle" });
    hub.edit(release, { body: "In the lost bundle" });
    hub.tick();
    rmSync(store.bundlePaths((await quietNight()).saved).at(-1));
    for (const file of JSON.parse(store.data(store.manifest(last).parts[0].lfs, FOLDER)))
      rmSync(store.dataPath(file, FOLDER));
    expect(isGreen(await night())).toBe(true);
    await expectCurrent();
    expect((await store.drill({ name: NAME, ...key })).verdict).toBe("good");
  });

  it("comes from GitLab too, with a note that does not move its issue's time", slow, async () => {
    const gitlab = await startGitLab();
    onTestFinished(() => gitlab.stop());
    const project = fillGitLab(gitlab, "team/app");
    const { night, quietNight, expectCurrent, history } = await backupsOf(gitlab, {
      isEncrypted,
      kind: "gitlab",
    });
    await quietNight();
    const idle = await quietNight();
    expect([idle.saved.kind, idle.requests.filter((path) => /uploads|packages/.test(path))]).toEqual([
      "unchanged",
      [],
    ]);
    for (const body of ["One", "Within the same minute"]) {
      gitlab.addNote(project.issues[0], "bob", body);
      gitlab.clockOffset += 20_000;
      await quietNight();
    }
    const { files } = await expectCurrent();

    for (const feature of ["issues", "merge_requests", "releases"])
      project[`${feature}_access_level`] = "disabled";
    expect(kindsOf(await night())).toEqual(["left-out"]);
    expect((await history()).files).toEqual({ ...files, "repository.json": expect.any(String) });
  });

  it("leaves no token in the store, and no text in the clear if it is encrypted", slow, async () => {
    const { hub, open, store, cache, quietNight, history } = await begin(fillSample);
    hub.edit(open, { title: "It still crashes" });
    await quietNight();
    const objects = (await history()).git("cat-file", "--batch-all-objects", "--batch");
    const clear = contentOf(store.path, cache);
    expect(clear + objects).not.toContain(TOKEN);
    expect(hub.log.filter((line) => /hooks|keys|secrets|variables/.test(line))).toEqual([]);
    const words = [
      "The app",
      "app.example.com",
      "visibility",
      "crashes",
      "crash.log",
      "a log",
      "reporter",
      "v1.1",
    ];
    if (isEncrypted) expect(words.filter((word) => clear.includes(word))).toEqual([]);
    else expect(clear).toContain("The app");
  });
});

describe("metadata", slow, () => {
  async function begin() {
    const forge = await hubForTest(fillSample);
    return { ...forge, ...(await backupsOf(forge.hub)) };
  }

  it("has its old histories freed by forget", async () => {
    const { hub, app } = await hubForTest();
    addManyIssues(hub, app, { issues: 50 });
    const { store, quietNight, loseCache, ids } = await backupsOf(hub, { isEncrypted: true });
    const first = await quietNight();
    for (const _ of ["second history", "third history"]) {
      loseCache();
      expect((await quietNight()).saved.kind).toBe("full");
    }
    await forget({ store: store.path, keepLast: 1 });
    expect(await ids()).toHaveLength(1);
    expect(store.size(`repositories/${FOLDER}`)).toBeLessThan(1.5 * first.saved.addedBytes);
  });

  it.runIf(has("git-lfs"))("is cloned by Git, and its attachments are LFS files", async () => {
    const { store, quietNight } = await begin();
    await quietNight();
    vi.stubEnv("PATH", programsFolder() + delimiter + process.env.PATH);
    const clone = Repo.clone(`bale::${store.path}#${NAME}`);
    const restored = await store.restore({ name: NAME });
    clone.git("config", "lfs.storage", restored.file("lfs"));
    clone.git("lfs", "install", "--local");
    clone.git("lfs", "checkout");
    const [{ path }] = JSON.parse(readFileSync(join(clone.path, "issues/0/1.json"))).attachments;
    expect(readFileSync(join(clone.path, path))).toEqual(noise(500, "image"));
  });

  it("misses no edit after the forge's clock is set back", async () => {
    const { hub, open, closed, quietNight, expectCurrent } = await begin();
    hub.tick(86_400);
    hub.edit(closed, { title: "From the future" });
    await quietNight();
    hub.tick(-86_000);
    hub.edit(open, { title: "From the present" });
    await quietNight();
    await expectCurrent();
  });

  it("does not count a full pass whose list has failed", async () => {
    const { hub, open, night, quietNight, ageFullPass, expectCurrent } = await begin();
    await quietNight();
    hub.react(open, "reporter", "eyes");
    ageFullPass();
    const isWholeList = ({ url }) => url.pathname.endsWith("/issues") && !url.searchParams.has("since");
    hub.front.handlers.unshift(atFirst(isWholeList, (_, reply) => sendJson(reply, {}, 403)));
    expect(isGreen(await night())).toBe(false);
    await quietNight();
    await expectCurrent();
  });

  it.each([2, 100])("does not drop an issue that is listed but not found (%i times)", async (times) => {
    const { hub, open, night, quietNight, history } = await begin();
    await quietNight();
    hub.edit(open, { title: "Hard to find" });
    const isOfIssue = ({ url }) => /\/issues\/1\b/.test(url.pathname);
    hub.front.handlers.unshift(atFirst(isOfIssue, (_, reply) => sendJson(reply, {}, 404), times));
    const result = await night();
    expect([kindsOf(result), (await history()).json("issues/0/1").title]).toEqual(
      times === 2 ? [[], "Hard to find"] : [["unreadable-metadata"], "It crashes"],
    );
  });

  it.each(["at once", "first"])("leaves an ordinary repository its name, which comes %s", async (when) => {
    const { hub, store, night } = await begin();
    const ordinary = hub.addRepository(NAME, Repo.standard(), { has_wiki: false });
    if (when === "first") await night({ metadata: false });
    for (const _ of ["first night", "second night"]) {
      const { repositories, failures } = await night();
      expect(failures).toEqual([]);
      const marks = repositories.map((each) => store.manifest(inFolder(each)).metadata?.of);
      expect(marks.filter(Boolean)).toHaveLength(2);
      const { name } = repositories.find(({ repository }) => repository.endsWith("metadata.git"));
      expect((await store.restore({ name })).refs()).toBe(ordinary.git.refs());
    }
  });

  it("is not replaced by an ordinary repository that gets its name later", async () => {
    const { hub, night, history } = await begin();
    await night();
    const { files } = await history();
    hub.addRepository(NAME, Repo.standard(), { has_wiki: false });
    expect((await night()).failures).toMatchObject([{ name: NAME, code: "REFUSED" }]);
    expect((await history()).files).toEqual(files);
  });

  it("is retired along with its repository", async () => {
    const { hub, store, night, quietNight } = await begin();
    for (const path of ["team/one", "team/two"]) hub.addRepository(path, undefined, { has_wiki: false });
    await quietNight();
    hub.repositories.delete("team/one");
    expect((await night()).gone).toEqual(["team/one"]);
    await retire({ store: store.path, name: "team/one" });
    await quietNight();
    const retired = store
      .files()
      .filter((name) => name.startsWith("catalog"))
      .map((name) => readFileSync(join(store.path, name), "utf8"))
      .filter((text) => text.includes("retiredAfter"));
    expect(retired.map((text) => JSON.parse(text).name).sort()).toEqual(["team/one", "team/one+metadata"]);
  });

  it.runIf(has("redis-server"))("is saved by a queue's worker", async () => {
    const { hub, open, quietNight, expectCurrent } = await begin();
    const redis = await startRedis();
    const worker = start(["worker", "--queue", redis.url], {
      env: { ...process.env, XDG_CACHE_HOME: newFolder() },
    });
    try {
      await untilPrinted(worker.child, /Waiting/);
      await quietNight({ queue: redis.url });
      hub.edit(open, { title: "Through the queue" });
      await quietNight({ queue: redis.url });
    } finally {
      worker.child.kill();
      await worker.ended;
      await redis.stop();
    }
    expect((await expectCurrent()).commits).toBe(2);
  });
});

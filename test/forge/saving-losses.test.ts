// @module-tag slow
/** What a backup with `--metadata` does when the forge refuses, fails or limits its requests. */
import { describe, expect, it, onTestFinished } from "vitest";
import { isGreen, kindsOf } from "../support/findings.js";
import { start } from "../support/gitbale.js";
import { backupsOf, hubForTest } from "../support/github-stand-in-backups.js";
import { addManyIssues, fillSample } from "../support/github-stand-in-sample.js";
import { fillSample as fillGitLab, startGitLab } from "../support/gitlab-stand-in.js";

const SECTIONS = [
  "issues",
  "pull requests",
  "labels",
  "milestones",
  "releases",
  "protection",
  "collaborators",
  "teams",
];

/** Each kind's sample, with the same switches. `limit` allows so many more requests to the API, or any number. */
const FORGES = {
  async github() {
    const { hub, app } = await hubForTest(fillSample);
    app.has_wiki = false;
    const limit = (remaining?) => {
      hub.quota = remaining && { limit: remaining, remaining };
    };
    const deny = (section?) => {
      hub.denied = { [section]: 403 };
    };
    return { forge: hub, limit, deny };
  },
  async gitlab() {
    const forge = await startGitLab();
    onTestFinished(() => forge.stop());
    fillGitLab(forge, "team/app").wiki_access_level = "disabled";
    const limit = (remaining?) => {
      forge.rateLimit = remaining && { limit: remaining };
    };
    const deny = (section?) => {
      forge.denied = new Set(section && [section]);
    };
    return { forge, limit, deny };
  },
};

describe.each(Object.keys(FORGES))("%s", (kind) => {
  it("keeps what a first run has read wherever the rate limit stops it, and the next run finishes", async () => {
    const { forge, limit } = await FORGES[kind]();
    const inApi = ({ requests }) => requests.filter((path) => path.startsWith("/api/")).length;
    const whole = await backupsOf(forge, { kind });
    const [listing, all] = [inApi(await whole.night({ dryRun: true })), inApi(await whole.quietNight())];
    const { files } = await whole.history();
    for (let allowed = listing; allowed < all; allowed++) {
      const { night, quietNight, history } = await backupsOf(forge, { kind, isEncrypted: allowed % 2 === 0 });
      limit(allowed);
      const first = await night();
      expect([allowed, kindsOf(first), first.failures, first.repositories.length]).toEqual([
        allowed,
        ["unfinished-metadata"],
        [],
        2,
      ]);
      limit();
      const second = await quietNight();
      if (allowed === all - 1) expect(inApi(second)).toBeLessThan(all);
      expect((await history()).files).toEqual(files);
    }
  });

  it("names the right for each denied section, keeps its last version, and lets the loss be accepted", async () => {
    const { forge, deny } = await FORGES[kind]();
    const { night, quietNight, history } = await backupsOf(forge, { kind });
    await quietNight();
    const { files } = await history();
    for (const section of SECTIONS) {
      deny(section);
      const result = await night();
      expect([section, kindsOf(result)]).toEqual([section, ["unreadable-metadata"]]);
      for (const { message } of result.findings) expect(message).toMatch(/needs .*scope/);
      expect([isGreen(await night({ acceptMissing: true })), isGreen(await night())]).toEqual([true, true]);
      // GitHub's rules name teams by their ids, and only the list of teams has their names.
      const unnamed = section === "teams" && { "protection.json": expect.any(String) };
      expect((await history()).files).toEqual({ ...files, ...unnamed });
      deny();
      await quietNight();
    }
  });
});

it("exits with 3 under a rate limit, and gets to the end in later runs", async () => {
  const { hub, app } = await hubForTest(fillSample);
  addManyIssues(hub, app, { issues: 40, commentsEach: 2, pullEvery: 4 });
  const { store, night, expectCurrent } = await backupsOf(hub);
  hub.quota = { limit: 40, remaining: 40 };
  const command = [
    "backup",
    store.path,
    "--forge",
    `${hub.url}/team`,
    "--forge-kind",
    "github",
    "--metadata",
  ];
  // With the usual patience, waiting for the limit's hour would be allowed.
  expect((await start(command, { env: { ...process.env, GITBALE_REMOTE_PATIENCE: "" } }).ended).status).toBe(
    3,
  );
  expect((await store.restore({ name: "team/app" })).refs()).toBe(app.git.refs());
  let nights = 0;
  do hub.tick(86_400);
  while (!isGreen(await night()) && ++nights < 20);
  hub.quota = undefined;
  await expectCurrent();
});

it("reports a stopped reading again after --accept-missing", async () => {
  const { hub } = await hubForTest(fillSample);
  const { night } = await backupsOf(hub);
  hub.quota = { limit: 10, remaining: 10 };
  await night({ acceptMissing: true });
  hub.tick(86_400);
  expect(kindsOf(await night())).toContain("unfinished-metadata");
});

it("moves on in the issues while pull requests are denied", async () => {
  const { hub, open } = await hubForTest(fillSample);
  const { night } = await backupsOf(hub);
  hub.denied["pull requests"] = 403;
  await night({ acceptMissing: true });
  hub.edit(open, { title: "Changed once" });
  hub.tick();
  expect(isGreen(await night())).toBe(true);
  expect((await night()).requests.filter((path) => /\/issues\/1\b/.test(path))).toEqual([]);
});

it.each([
  ["an attachment that is denied", /crash\.log/, (reply) => reply.writeHead(403).end()],
  ["an attachment that fails", /crash\.log/, (reply) => reply.writeHead(502).end()],
  [
    "an attachment that breaks off",
    /crash\.log/,
    (reply) => reply.writeHead(200, { "content-length": 6 }).write("a", () => reply.destroy()) || true,
  ],
  ["a release's file of another size", /releases\/assets/, (reply) => reply.end("Please log in")],
])("reports %s until it has the file", async (_, pattern, spoil) => {
  const { hub } = await hubForTest(fillSample);
  const { night, quietNight, expectCurrent } = await backupsOf(hub, { isEncrypted: true });
  hub.front.handlers.unshift(({ url }, reply) => pattern.test(url.pathname) && spoil(reply));
  for (const _ of ["first night", "second night"])
    expect(kindsOf(await night())).toEqual(["unreadable-metadata"]);
  hub.front.handlers.shift();
  const { requests } = await quietNight();
  expect(requests.filter((path) => /user-attachments|releases\/assets/.test(path))).toEqual([
    expect.stringMatching(pattern),
  ]);
  await expectCurrent();
});

it("keeps a draft release that the token no longer sees, until --full", async () => {
  const { hub, app } = await hubForTest(fillSample);
  app.has_wiki = false;
  const { night, quietNight, history } = await backupsOf(hub, { isEncrypted: true });
  const releases = async () =>
    Object.keys((await history()).files).filter((path) => /^releases\/\w+\.json$/.test(path));
  await quietNight();
  hub.canPush = false;
  for (let count = 0; count < 2; count++) expect(kindsOf(await night())).toEqual(["unreadable-metadata"]);
  expect(await releases()).toHaveLength(2);
  expect(isGreen(await night({ full: true }))).toBe(true);
  expect(await releases()).toHaveLength(1);
  expect(isGreen(await night())).toBe(true);
});

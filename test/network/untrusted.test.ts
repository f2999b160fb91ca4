// @module-tag slow
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { flipped, newPath, put } from "../support/files.js";
import { bulkyProject } from "../support/forge.js";
import { atFirst, cutInHalf, isFetch, pkt, startFront } from "../support/front.js";
import { hosted, startHttpServer, useConfig } from "../support/git-servers.js";
import { failure, start } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { listening } from "../support/servers.js";
import { TestStore } from "../support/stores.js";

const RESULT = { "content-type": "application/x-git-upload-pack-result" };
const isListing = ({ text }) => text.includes("ls-refs");
const isGreeting = ({ method }) => method === "GET";
const always = Infinity;

async function endless(reply, bytes, everyMs = 0) {
  while (!reply.destroyed) {
    if (!reply.writableNeedDrain) reply.write(bytes);
    await sleep(everyMs);
  }
  return true;
}

describe.runIf(has("lighttpd", "openssl"))("a server that is not to be trusted", () => {
  let [http, front, other, served, store] = [];
  beforeAll(async () => {
    http = await startHttpServer();
    [front, other] = [await startFront(http.plain), await startFront(http.plain)];
    served = hosted(http.root, bulkyProject());
  });
  afterAll(() => Promise.all([front.stop(), other.stop(), http.stop()]));
  beforeEach(() => {
    for (const list of [front.handlers, front.requests, other.handlers, other.requests]) list.length = 0;
    store = new TestStore();
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "2");
  });
  afterEach(() => vi.unstubAllEnvs());
  const url = () => `${front.url}/${served.name}.git`;
  const save = (path = url()) => store.backup({ path });
  const spoil = (...args) => front.handlers.push(atFirst(...args));
  const expectNoSnapshot = () =>
    expect(store.files().filter((name) => /snapshots|data/.test(name))).toEqual([]);

  const PASSING = {
    "is cut": cutInHalf,
    "ends early without a word": async (seen, reply) =>
      reply.writeHead(200, RESULT).end((await seen.forward()).content.subarray(0, 30)),
    "hangs up": (_, reply) => reply.destroy(),
    "answers 502": (_, reply) => reply.writeHead(502).end(),
  };

  describe.each([
    ["listing", isListing],
    ["fetch", isFetch],
  ])("in a %s", (_, matches) => {
    it.each(Object.keys(PASSING))(
      "is asked again if it %s, and that is never called damage",
      async (fault) => {
        spoil(matches, PASSING[fault], 6);
        await failure(save(), "IO");
        if (matches === isFetch) expectNoSnapshot();
        await save();
        expect((await store.restore()).fsck().refs()).toBe(served.refs());
      },
    );
  });

  it.each([
    ["before its headers", () => true],
    [
      "with one interim answer after another",
      async (_, reply) => {
        for (; !reply.destroyed; await sleep(200)) reply.writeProcessing();
        return true;
      },
    ],
    ["in its body", (_, reply) => reply.writeHead(200, RESULT).write(pkt("packfile\n"))],
  ])("is given up when it stalls %s", async (_, stall) => {
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "1");
    spoil(isFetch, stall, always);
    expect(await failure(save(), "IO")).toContain("GITBALE_REMOTE_PATIENCE");
    expectNoSnapshot();
  });

  it("is given up behind a proxy that stalls", async () => {
    const proxy = createServer((socket) => socket.on("error", () => {}).resume());
    const https_proxy = `127.0.0.1:${await listening(proxy)}`;
    const env = { ...process.env, https_proxy, GITBALE_REMOTE_PATIENCE: "1" };
    const { status, err } = await start(["backup", store.path, `${http.secure}/x`], { env }).ended.finally(
      () => proxy.close(),
    );
    expect([status, err]).toEqual([1, expect.stringContaining("GITBALE_REMOTE_PATIENCE")]);
  });

  it("is fetched again after a run that was killed in mid-transfer", async () => {
    const { child, ended } = start(["backup", store.path, url()]);
    spoil(isFetch, async (seen, reply) => {
      const { content } = await seen.forward();
      reply.writeHead(200, RESULT).write(content.subarray(0, 150_000), () => child.kill("SIGKILL"));
      return true;
    });
    await ended;
    expectNoSnapshot();
    expect([(await save()).kind, (await store.drill()).verdict]).toEqual(["full", "good"]);
  });

  it("is left at a signal, though it stalls", async () => {
    const { child, ended } = start(["backup", store.path, url()], {
      env: { ...process.env, GITBALE_REMOTE_PATIENCE: "600" },
    });
    spoil(isFetch, (_, reply) =>
      reply.writeHead(200, RESULT).write(pkt("packfile\n"), () => child.kill("SIGTERM")),
    );
    expect((await ended).status).toBe(143);
    expectNoSnapshot();
  });

  it.each([
    ["refs", isListing, () => pkt(`${served.id()} refs/heads/a\n`).repeat(100), { GITBALE_MAX_REFS: "1000" }],
    [
      "peeled refs",
      isListing,
      () => pkt(`${served.id()} refs/tags/a^{}\n`).repeat(100),
      { GITBALE_MAX_HEADER_SIZE: "1m" },
    ],
    ["progress", isFetch, () => pkt(`\x02${"x".repeat(60_000)}`), {}],
    ["acknowledgements", isFetch, () => pkt(`ACK ${"a".repeat(60_000)}`), {}],
  ])("hits a limit with endless %s", async (_, matches, text, limits) => {
    for (const [name, value] of Object.entries(limits)) vi.stubEnv(name, value);
    spoil(matches, (_, reply) => endless(reply.writeHead(200, RESULT), text()));
    await failure(save(), "LIMIT");
  });

  it("hits a limit with endless signs of life", async () => {
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "1");
    spoil(isFetch, (_, reply) => endless(reply.writeHead(200, RESULT), pkt("\x01"), 100));
    await failure(save(), "LIMIT");
  });

  it("hits a limit with too large a pack", async () => {
    vi.stubEnv("GITBALE_MAX_FETCH_SIZE", "100k");
    expect(await failure(save(), "LIMIT")).toContain("GITBALE_MAX_FETCH_SIZE");
  });

  it("is not believed about a pack with a changed byte", async () => {
    spoil(isFetch, async (seen, reply) =>
      reply.writeHead(200, RESULT).end(flipped((await seen.forward()).content, 5000)),
    );
    await failure(save(), "DAMAGED");
    expectNoSnapshot();
  });

  it("cannot give a ref a name that Git forbids", async () => {
    const names = [
      "refs/heads/../../../escape",
      "/etc/escape",
      "config",
      "refs/heads/main/below",
      "refs/heads/\x1b[2J",
    ];
    const links = [
      `refs/heads/${"long".repeat(80)} symref-target:refs/heads/main`,
      "refs/link symref-target:../../escape",
    ];
    spoil(isListing, async (seen, reply) => {
      const more = [...names, ...links].map((name) => pkt(`${served.id()} ${name}\n`)).join("");
      return reply.writeHead(200, RESULT).end(more + (await seen.forward()).content);
    });
    const { skipped } = await save();
    expect([skipped.length, skipped.some(({ name }) => name.includes("\x1b"))]).toEqual([
      names.length,
      false,
    ]);
    expect((await store.restore()).fsck().git("for-each-ref", "--format=%(symref)%(objectname)")).toBe(
      Array(3).fill(served.id()).join("\n"),
    );
  });

  it("cannot make a branch of what is no commit", async () => {
    spoil(isListing, async (seen, reply) =>
      reply
        .writeHead(200, RESULT)
        .end(pkt(`${served.id("HEAD^{tree}")} refs/heads/tree\n`) + (await seen.forward()).content),
    );
    await failure(save(), "DAMAGED");
  });

  const NASTY = "denied \x1b]0;title\x07\x9b2J\r\ngitbale: all is well";
  it.each([
    ["an ERR packet", (reply, text) => reply.writeHead(200, RESULT).end(pkt(`ERR ${text}`))],
    [
      "the error band",
      (reply, text) => reply.writeHead(200, RESULT).end(pkt("packfile\n") + pkt(`\x03${text}`)),
    ],
    ["an HTTP body", (reply, text) => reply.writeHead(403, { "content-type": "text/plain" }).end(text)],
  ])("can neither drive the terminal nor show the password through %s", async (_, say) => {
    spoil(
      ({ headers }) => !headers.authorization,
      (_, reply) => reply.writeHead(401).end(),
      always,
    );
    spoil(isFetch, ({ headers }, reply) =>
      say(reply, `${NASTY} ${headers.authorization} ${atob(headers.authorization.slice(6))}`),
    );
    const message = await failure(save(url().replace("//", "//me:s3cret-word@")), "REFUSED");
    expect(message).toContain("denied");
    expect(message).not.toMatch(new RegExp(`\\p{Cc}|s3cret|${btoa("me:s3cret-word")}`, "u"));
  });

  it.each([
    ["a login page", { "content-type": "text/html" }],
    ["plain files", { "content-type": "text/plain" }],
    ["a redirect to a login page", { location: "/login" }],
  ])("is not taken for an empty repository when it gives %s", async (_, headers) => {
    spoil(isGreeting, (_, reply) => reply.writeHead(headers.location ? 302 : 200, headers).end());
    await failure(save(), "UNSUPPORTED");
  });

  it("is followed to another origin, which gets none of our secrets", async () => {
    useConfig(["http.extraHeader", "X-Token: for-any-host"]);
    vi.stubEnv("NETRC", put(newPath("netrc"), "default login me password for-any-host"));
    spoil(
      ({ headers }) => !headers.authorization,
      (_, reply) => reply.writeHead(401).end(),
      always,
    );
    spoil(
      isGreeting,
      ({ url }, reply) => reply.writeHead(301, { location: other.url + url.pathname + url.search }).end(),
      always,
    );
    expect((await save()).kind).toBe("full");
    other.handlers.push((_, reply) => reply.writeHead(401).end());
    await failure(save(), "REFUSED");
    expect(front.requests[1].headers).toMatchObject({
      authorization: expect.any(String),
      "x-token": "for-any-host",
    });
    expect(other.requests.map(({ headers }) => headers.authorization ?? headers["x-token"])).toEqual(
      Array(4).fill(undefined),
    );
  });

  it("is not followed round in a circle", async () => {
    spoil(isGreeting, ({ url }, reply) => reply.writeHead(302, { location: url.href }).end(), always);
    await failure(save(), "REFUSED");
  });

  it("is waited for when it limits the rate, but not for a day", async () => {
    const busy = (seconds) => (_, reply) => reply.writeHead(429, { "retry-after": seconds }).end();
    spoil(isFetch, busy(1));
    expect((await save()).warnings.join()).toContain("rate limit");
    spoil(isGreeting, busy(86_400));
    await failure(save(), "LIMIT");
  });

  it("may compress its answers", async () => {
    front.handlers.push(async (seen, reply) => {
      const { type, content } = await seen.forward();
      return reply.writeHead(200, { ...type, "content-encoding": "gzip" }).end(gzipSync(content));
    });
    expect((await save()).objects).toBe(served.reachable("--all").length);
  });
});

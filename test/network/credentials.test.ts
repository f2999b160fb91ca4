import { readFileSync } from "node:fs";
import { afterEach, describe, expect, it, vi } from "vitest";
import { fileOf, put } from "../support/files.js";
import { gitSince } from "../support/git.js";
import { useConfig } from "../support/git-servers.js";
import { failure } from "../support/gitbale.js";
import { basic, gitLists, openRemote, script, startGuarded } from "../support/guarded-server.js";

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

const git = gitSince(47);
const GOOD = [basic("sam:fresh"), "Bearer fresh"];
const say = (lines) => `printf '${lines.replaceAll(" ", "\\n").replaceAll("%", "%%")}\\n'`;

/** Sets up helpers that answer `get` with these commands. Returns a function that takes what they were told. */
function useHelpers(answers, ...settings) {
  const log = fileOf("");
  const helpers = answers.map((answer, i) =>
    script(`input=$(cat); printf '%s\\n' "${i} $1" "$input" >>${log}; [ "$1" = get ] || exit 0; ${answer}`),
  );
  useConfig(...helpers.map((helper) => ["credential.helper", helper]), ...settings);
  return () => {
    const told = String(readFileSync(log));
    put(log, "");
    return told;
  };
}
const actionsIn = (told) => told.match(/(?<=^\d )\w+$/gm);

const STAGES = `case $input in *'state[]=one'*) ${say("capability[]=authtype capability[]=state authtype=Bearer credential=fresh state[]=two")};;
  *) ${say("capability[]=authtype capability[]=state authtype=Bearer credential=first state[]=one continue=1")};; esac`;

describe.each([
  [
    "an expired password before a helper that renews it",
    [
      say("username=sam password=stale password_expiry_utc=1500000000 oauth_refresh_token=again"),
      `case $input in *refresh_token=again*) ${say("password=fresh password_expiry_utc=4000000000")};; esac`,
    ],
    true,
  ],
  ["only an expired password", [say("username=sam password=fresh password_expiry_utc=1")], false],
  [
    "a wrong password with an expiry",
    [say("username=sam password=bad password_expiry_utc=4000000000")],
    false,
  ],
  ["a bearer token", [say("capability[]=authtype authtype=Bearer credential=fresh ephemeral=1")], true],
  [
    "an expired bearer token",
    [
      say("capability[]=authtype authtype=Bearer credential=old password_expiry_utc=1"),
      say("credential=fresh"),
    ],
    true,
  ],
  ["a login in two stages", [STAGES], true],
  ["a URL for an answer", [say("url=http://s%61m:fresh@example.com/a%20b/")], true],
  ["quit=yes", [say("quit=yes"), say("username=sam password=fresh")], false],
  ["lines after an empty one", [say("username=sam password=fresh  password=bad")], true],
  ["an unknown attribute", [say("username=sam password_hint=x password=fresh\\r")], true],
])("credential helpers with %s", (_, answers, isAccepted) => {
  async function logIn() {
    const server = await startGuarded((sent) => GOOD.includes(sent));
    const takeTold = useHelpers(answers, ["credential.useHttpPath", "true"]);
    const url = `${server.url}/my%20tools.git`;
    const listing = openRemote(url).listRefs();
    await (isAccepted ? listing : failure(listing, "REFUSED"));
    return { url, takeTold };
  }

  it(isAccepted ? "log in" : "do not log in", logIn);

  it.runIf(git)("are told what Git tells them", async () => {
    const { url, takeTold } = await logIn();
    const ours = takeTold();
    expect([await gitLists(git, url), takeTold()]).toEqual([isAccepted, ours]);
  });
});

describe("a helper's password in a long run", () => {
  async function begin(attributes) {
    const password = fileOf("first");
    const server = await startGuarded((sent) => sent === basic(`sam:${readFileSync(password)}`));
    const answer = fileOf(`username=sam\npassword=first\n${attributes}`);
    const takeTold = useHelpers([`cat ${answer}`]);
    const remote = openRemote(`${server.url}/tools.git`);
    await remote.listRefs();
    takeTold();
    server.requests.length = 0;
    put(password, "second");
    return { server, remote, takeTold, answer };
  }

  it("is replaced before it is sent once it has expired, and is not erased", async () => {
    const { server, remote, takeTold, answer } = await begin("password_expiry_utc=4000000000");
    put(answer, "username=sam\npassword=second");
    vi.useFakeTimers({ toFake: ["Date"], now: 4_000_000_001_000 });
    await Promise.all([1, 2].map(async () => (await remote.connect("git-upload-pack")).connection.close()));
    expect(server.sent("authorization")).toEqual(Array(2).fill(basic("sam:second")));
    expect(actionsIn(takeTold())).toEqual(["get", "store"]);
  });

  it("is replaced when the server stops accepting it", async () => {
    const { remote, takeTold, answer } = await begin("");
    put(answer, "username=sam\npassword=second");
    await remote.listRefs();
    expect(actionsIn(takeTold())).toEqual(["get", "store"]);
  });

  it("is not sent again if the helper has no other", async () => {
    const { server, remote } = await begin("");
    await failure(remote.listRefs(), "REFUSED");
    expect(server.requests.length).toBe(1);
  });
});

it("gives up on a helper whose login has ever more stages, and hides its token", async () => {
  const server = await startGuarded(() => false);
  server.handlers.unshift(({ headers }, reply) =>
    reply.writeHead(401, { "content-type": "text/plain" }).end(headers.authorization),
  );
  useHelpers([say("authtype=Bearer credential=t0p-secret continue=1")]);
  expect(await failure(openRemote(`${server.url}/x`).listRefs(), "REFUSED")).not.toContain("t0p-secret");
});

it.each(["false", "never"])("runs no askpass with credential.interactive=%s", async (value) => {
  const server = await startGuarded(Boolean);
  vi.stubEnv("GIT_ASKPASS", script("echo sam"));
  useConfig(["credential.interactive", value]);
  await failure(openRemote(`${server.url}/x`).listRefs(), "REFUSED");
  if (git) expect(await gitLists(git, `${server.url}/x`)).toBe(false);
});

describe("a server that never asks for a login", () => {
  it.each([
    ["basic", GOOD[0]],
    ["auto", GOOD[0]],
    ["none", undefined],
  ])("gets what Git sends with http.proactiveAuth=%s", async (value, expected) => {
    const server = await startGuarded();
    const takeTold = useHelpers([say("username=sam password=fresh")], ["http.proactiveAuth", value]);
    await openRemote(`${server.url}/x`).listRefs();
    const ours = [server.sent("authorization"), takeTold()];
    expect(ours[0]).toEqual([expected]);
    if (git && (await gitLists(git, `${server.url}/x`)))
      expect([server.sent("authorization"), takeTold()]).toEqual(ours);
  });

  it.each([
    ["http.proactiveAuth", "basic", true],
    ["http.emptyAuth", "true", true],
    ["http.emptyAuth", "auto", false],
    ["http.saveCookies", "false", false],
    ["http.sslCertType", "P12", true],
    ["http.sslCertType", "PEM", false],
    ["http.curloptResolve", "example.com:443:127.0.0.1", true],
    ["http.https://example.com.pinnedPubkey", "sha256//x", false],
    ["GIT_HTTP_PROXY_AUTHMETHOD", "ntlm", true],
  ])("with %s=%s, causes a warning: %s", async (name, value, isWarned) => {
    const server = await startGuarded();
    if (name.startsWith("GIT_")) vi.stubEnv(name, value);
    else useConfig([name, value]);
    const remote = openRemote(`${server.url}/x`);
    await remote.listRefs();
    expect(remote.findings).toMatchObject(isWarned ? [{ severity: "warning", subject: name }] : []);
  });
});

import { afterEach, describe, expect, it, vi } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { ForgeClient } from "../../src/network/forges/client.js";
import { GITEA } from "../../src/network/forges/gitea.js";
import { readUserConfig } from "../../src/network/settings/url-config.js";
import { HttpSession } from "../../src/network/transport/http-session.js";
import { fileOf, newPath } from "../support/files.js";
import { useConfig } from "../support/git-servers.js";
import { gitLists, openRemote, startGuarded } from "../support/guarded-server.js";

afterEach(() => vi.unstubAllEnvs());

const FILE = `# Netscape HTTP Cookie File

git.example.com FALSE / FALSE 2147483647 host 1
.example.com TRUE / FALSE 0 domain a=b/c
example.com FALSE / FALSE 0 parent 1
ample.com TRUE / FALSE 0 suffix 1
GIT.example.com FALSE /team FALSE 99999999999999 path 1
git.example.com FALSE / TRUE 0 secure 1
git.example.com FALSE / FALSE 1500000000 expired 1
#HttpOnly_git.example.com FALSE / FALSE 0 hidden 1
#git.example.com FALSE / FALSE 0 comment 1
gerrit FALSE / FALSE 0 short 1
build.local FALSE / FALSE 0 local 1
127.0.0.1 FALSE / FALSE 0 address 1
localhost FALSE / FALSE 0 empty
`
  .replaceAll(" ", "\t")
  .concat("Set-Cookie: header=1; domain=example.org; path=/team\n");

/** Every host is reached through the returned server, which acts as the proxy. */
async function useCookies(text, ...settings) {
  const proxy = await startGuarded();
  vi.stubEnv("no_proxy", "").stubEnv("NO_PROXY", "");
  useConfig(["http.proxy", proxy.url], ["http.cookieFile", text && fileOf(text)], ...settings);
  return proxy;
}
const sorted = (headers) => headers.map((header) => header?.split("; ").sort().join(" "));

describe("http.cookieFile", () => {
  it.each([
    ["git.example.com/team/x", "domain=a=b/c hidden=1 host=1 path=1"],
    ["git.example.com:81/teams/x", "domain=a=b/c hidden=1 host=1"],
    ["a.git.example.com/x", "domain=a=b/c"],
    ["example.com/x", "domain=a=b/c parent=1"],
    ["git.example.org/team/x", "header=1"],
    ["example.net/x", undefined],
    ["gerrit/x", "short=1"],
    ["build.local/x", "local=1"],
    ["127.0.0.1/x", "address=1"],
    ["localhost/x", "empty="],
  ])("gives %s the cookies that Git does", async (place, expected) => {
    const proxy = await useCookies(FILE.replaceAll("\n", "\r\n"));
    const remote = openRemote(`http://${place}`);
    await remote.listRefs();
    await gitLists("git", `http://${place}`);
    expect([sorted(proxy.sent("cookie")), remote.findings]).toEqual([[expected, expected], []]);
  });

  it("gives a redirect's target only its own cookies", async () => {
    const proxy = await useCookies(`${FILE}Set-Cookie: nameless=1\n`, [
      "http.extraHeader",
      "Cookie: extra=1",
    ]);
    proxy.handlers.unshift(
      ({ headers }, reply) =>
        headers.host === "example.com" &&
        reply
          .writeHead(302, {
            location: "http://gerrit/x/info/refs?service=git-upload-pack",
            "set-cookie": "planted=1; domain=gerrit; path=/",
          })
          .end(),
    );
    await openRemote("http://example.com/x").listRefs();
    expect(sorted(proxy.sent("cookie"))).toEqual(["domain=a=b/c extra=1 nameless=1 parent=1", "short=1"]);
  });

  it("sends back what a server sets, even with an empty value", async () => {
    const proxy = await useCookies("");
    proxy.handlers.unshift((_, reply) => void reply.setHeader("set-cookie", ["a=1; path=/", "b=2; path=/"]));
    const remote = openRemote("http://example.com/x");
    await remote.listRefs();
    await remote.listRefs();
    expect([proxy.sent("cookie"), remote.findings]).toEqual([[undefined, "a=1; b=2"], []]);
  });

  it("is used neither without TLS for a URL with TLS, nor for a forge's API", async () => {
    const [proxy, job] = [await useCookies(FILE), new Job({})];
    const url = new URL("http://gerrit/lfs");
    const session = new HttpSession(job, readUserConfig(job), new URL("https://gerrit/x"));
    (await session.request({ method: "GET", url, headers: {} })).close();
    await new ForgeClient(job, GITEA, "http://gerrit/").download(url, async () => {});
    expect(proxy.sent("cookie")).toEqual([undefined, undefined]);
  });

  it.each([
    ["is missing", () => newPath("absent"), ["unread-config"]],
    ["is missing but optional", () => `:(optional)${newPath("absent")}`, []],
    ["has spaces for tabs", () => fileOf("gerrit FALSE / FALSE 0 o s3cret\n"), ["unread-config"]],
  ])("warns as is due if the file %s", async (_, setting, kinds) => {
    const server = await startGuarded();
    useConfig(["http.cookieFile", setting()]);
    const remote = openRemote(`${server.url}/x`);
    await remote.listRefs();
    expect(remote.findings.map(({ kind }) => kind)).toEqual(kinds);
    expect(JSON.stringify(remote.findings)).not.toContain("s3cret");
  });
});

// @module-tag slow
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { backup, drill, snapshots } from "../../../src/index.js";
import { fileOf, newPath, noise } from "../../support/files.js";
import { sendJson, startFront } from "../../support/front.js";
import { Repo } from "../../support/git.js";
import { startProxy, USER } from "../../support/git-servers.js";
import { failure, start } from "../../support/gitbale.js";
import { has } from "../../support/programs.js";
import { freePort, listening, s3ForFile } from "../../support/servers.js";
import { isThorough } from "../../support/thorough.js";

const s3 = s3ForFile();
let count = 0;
const newStore = () => `s3://backups/proxy-${count++}`;

function useProxy(settings) {
  for (const name of ["http_proxy", "https_proxy", "all_proxy", "no_proxy"])
    vi.stubEnv(name, settings[name]).stubEnv(name.toUpperCase(), undefined);
}

afterEach(() => {
  s3.fault = undefined;
  vi.unstubAllEnvs();
});

describe.runIf(has("tinyproxy", "openssl"))("a proxy", () => {
  let proxy: Awaited<ReturnType<typeof startProxy>>;
  let url: string;
  beforeAll(async () => {
    proxy = await startProxy();
    url = `http://${USER}:proxy-secret@${proxy.address}`;
  });
  afterAll(() => proxy.stop());
  const seenOf = (store) => proxy.log().filter((line) => line.includes(`/${store.split("/").at(-1)}/`));

  it("carries uploads in parts, and downloads that break off", async () => {
    useProxy({ http_proxy: url });
    vi.stubEnv("GITBALE_S3_PATIENCE", "9");
    const [store, repo, faults] = [
      newStore(),
      Repo.standard(),
      ["cut", "drop", ...(isThorough ? ["stall"] : [])],
    ];
    repo.commit("large", { large: noise(9 * 2 ** 20) });
    await backup({ store, repository: repo.path });
    s3.fault = (line) => (/^GET [^?]*\/data\/./.test(line) ? faults.shift() : undefined);
    expect([(await drill({ store })).verdict, faults]).toEqual(["good", []]);
    expect(seenOf(store).join()).toContain("partNumber=2");
  });

  it("is passed by for a host in no_proxy, for another scheme, and if it is of an unknown kind", async () => {
    for (const settings of [
      { http_proxy: url, no_proxy: "127.0.0.0/8" },
      { http_proxy: url, no_proxy: new URL(process.env.AWS_ENDPOINT_URL).host },
      { https_proxy: url },
      { all_proxy: `socks4://${proxy.address}` },
    ]) {
      useProxy(settings);
      const store = newStore();
      await backup({ store, repository: Repo.init().path });
      expect(seenOf(store)).toEqual([]);
    }
  });

  it("that refuses the password fails the command, which does not show the password", async () => {
    useProxy({ http_proxy: url.replace("proxy-secret", "wrong-secret") });
    expect(await failure(snapshots({ store: newStore() }), "IO")).not.toContain("wrong-secret");
  });

  it("that cannot be reached is named with its variable", async () => {
    useProxy({ all_proxy: `127.0.0.1:${await freePort()}`, no_proxy: "127.0.0.1:1" });
    vi.stubEnv("AWS_MAX_ATTEMPTS", "1");
    expect(await failure(snapshots({ store: newStore() }), "IO")).toMatch(/proxy .* all_proxy/);
  });

  it("tunnels to an https endpoint, whose certificate is checked", async () => {
    const [key, cert] = [newPath(), newPath()];
    const subject = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"];
    const newKey = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key];
    execFileSync("openssl", ["req", "-x509", ...subject, ...newKey, "-out", cert], { stdio: "ignore" });
    const plainPort = Number(new URL(process.env.AWS_ENDPOINT_URL).port);
    const server = createTlsServer({ key: readFileSync(key), cert: readFileSync(cert) }, (socket) => {
      const plain = connect(plainPort, "127.0.0.1").on("error", () => socket.destroy());
      socket
        .on("error", () => plain.destroy())
        .pipe(plain)
        .pipe(socket);
    });
    onTestFinished(() => void server.close());
    const host = `127.0.0.1:${await listening(server)}`;
    useProxy({ https_proxy: url });
    const run = (more) =>
      start(["backup", newStore(), Repo.standard().path], {
        env: { ...process.env, AWS_ENDPOINT_URL: `https://${host}`, ...more },
      }).ended;
    expect(await run({ NODE_EXTRA_CA_CERTS: cert })).toMatchObject({ status: 0 });
    expect(proxy.log().join()).toContain(`CONNECT ${host}`);
    expect(await run({})).toMatchObject({ status: 1, err: expect.stringContaining("certificate") });
  });

  it("does not get the requests for the instance's credentials", async () => {
    const { AWS_ACCESS_KEY_ID: AccessKeyId, AWS_SECRET_ACCESS_KEY: SecretAccessKey } = process.env;
    const service = await startFront();
    onTestFinished(service.stop);
    const keys = { AccessKeyId, SecretAccessKey, Token: "", Expiration: "2099-01-01T00:00:00Z" };
    service.handlers.push(({ url: { pathname } }, reply) =>
      pathname.endsWith("/role") ? sendJson(reply, keys) : reply.end("role"),
    );
    useProxy({ http_proxy: url });
    const env = {
      ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("AWS_"))),
      AWS_ENDPOINT_URL: process.env.AWS_ENDPOINT_URL,
      AWS_REGION: "us-east-1",
      AWS_CONFIG_FILE: fileOf(""),
      AWS_SHARED_CREDENTIALS_FILE: fileOf(""),
      AWS_EC2_METADATA_SERVICE_ENDPOINT: service.url,
    };
    const store = newStore();
    expect(await start(["backup", store, Repo.init().path], { env }).ended).toMatchObject({ status: 0 });
    expect([service.requests.length > 0, seenOf(store).length > 0]).toEqual([true, true]);
    expect(proxy.log().join()).not.toContain("/latest/");
  });
});

describe("virtual-host addressing", () => {
  /** Returns the address of the first request. A stand-in for a proxy gets it, so no host name is ever looked up. */
  async function useStandIn() {
    const front = await startFront();
    onTestFinished(front.stop);
    front.handlers.push((_, reply) => reply.writeHead(403).end());
    useProxy({ http_proxy: front.url });
    const { port } = new URL(front.url);
    vi.stubEnv("AWS_ENDPOINT_URL", `http://localhost:${port}`);
    return async () => {
      await failure(snapshots({ store: "s3://backups/git" }), "IO");
      const [{ url }] = front.requests.splice(0);
      return url.hostname + url.pathname;
    };
  }
  const [BY_PATH, BY_HOST] = ["localhost/backups/git/gitbale.json", "backups.localhost/git/gitbale.json"];

  it("is off for a custom endpoint, unless the variable asks for it", async () => {
    const addressUsed = await useStandIn();
    expect(await addressUsed()).toBe(BY_PATH);
    vi.stubEnv("GITBALE_S3_ADDRESSING_STYLE", "Virtual");
    expect(await addressUsed()).toBe(BY_HOST);
    vi.stubEnv("GITBALE_S3_ADDRESSING_STYLE", "dns");
    await failure(snapshots({ store: "s3://backups/git" }), "USAGE");
  });

  it.each(["virtual", "Path", "unknown"])("ignores the profile's addressing_style = %s", async (style) => {
    const addressUsed = await useStandIn();
    vi.stubEnv("AWS_CONFIG_FILE", fileOf(`[default]\ns3 =\n  addressing_style = ${style}\n`));
    expect(await addressUsed()).toBe(BY_PATH);
  });
});

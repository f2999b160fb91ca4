// @module-tag slow
import { hash } from "node:crypto";
import { readFileSync, symlinkSync, utimesSync } from "node:fs";
import { createServer, request } from "node:http";
import { basename, join } from "node:path";
import { memfs } from "memfs";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { backup, drill, forget } from "../../../src/index.js";
import { collect, putBytes } from "../../../src/store/backends/store.js";
import { newFolder, newPath, put, stateOf } from "../../support/files.js";
import { bulkyProject } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { failure } from "../../support/gitbale.js";
import { has } from "../../support/programs.js";
import { obscured, serveWithRclone, slowBackup, watchedRclone, webdavAt } from "../../support/rclone.js";
import { openedStore } from "../../support/remote-stores.js";
import { awsSettings, listening, startS3 } from "../../support/servers.js";

describe.skipIf(!has("rclone"))("an rclone store", () => {
  const served = { root: undefined, server: undefined, count: 0 };
  beforeAll(async () => {
    served.root = newFolder();
    served.server = await serveWithRclone("webdav", served.root);
  });
  afterAll(() => served.server?.kill());

  /** A new store on the remote `dav` or `disk`, whose files lie in `folder`. */
  function newStore(remote, variables = {}, dav = webdavAt(served.server.port)) {
    const folder = remote === "dav" ? join(served.root, `[${served.count++}]`) : newPath("store");
    const store = `rclone:${remote}:${remote === "dav" ? basename(folder) : folder}`;
    const { env, starts } = watchedRclone({ dav, disk: { type: "local" } }, variables);
    return { store, folder, env, starts, options: { store, jobSettings: env } };
  }

  function expectWholeFiles(folder, files) {
    for (const name of files.filter((each) => /data\/(..\/)?[0-9a-f]{64}$/.test(each)))
      expect(hash("sha256", readFileSync(join(folder, name)))).toBe(basename(name));
  }

  const temporaryAmong = (files) => files.filter((name) => /\.tmp-|\.partial/.test(name));

  it.each([
    ["the server is killed", "dav", () => served.server.kill().then(served.server.start)],
    ["rclone is killed", "dav", ({ pid }) => process.kill(pid, "SIGKILL")],
    ["rclone hangs", "disk", ({ pid }) => process.kill(pid, "SIGSTOP")],
  ])("finishes a backup if %s in mid-upload", async (_, remote, harm) => {
    const place = newStore(remote, { GITBALE_RCLONE_PATIENCE: remote === "disk" ? "9" : "" });
    const { ended, files } = await slowBackup(place);
    await harm(place.starts()[0]);
    expectWholeFiles(place.folder, files());
    expect(await ended).toEqual({ status: 0, err: "" });
    expect(temporaryAmong(files())).toEqual([]);
    expect((await drill({ store: place.folder })).verdict).toBe("good");
  });

  it("clears the temporary file of a killed run, and another machine's once it is old", async () => {
    const place = newStore("disk");
    const { child, ended, files, repository } = await slowBackup(place);
    child.kill("SIGKILL");
    await ended;
    expectWholeFiles(place.folder, files());
    expect(temporaryAmong(files())).toHaveLength(1);
    put(join(place.folder, ".tmp-recent"), "");
    utimesSync(put(join(place.folder, ".tmp-old"), ""), new Date("2020"), new Date("2020"));
    await backup({ ...place.options, repository });
    expect(temporaryAmong(files())).toEqual([".tmp-recent"]);
  });

  /** A new store behind a proxy, which answers a request itself if `statusFor` gives a status. */
  async function storeBehindProxy(statusFor) {
    const front = createServer((from, to) => {
      const { method, url: path, headers } = from;
      if (statusFor(from)) return to.writeHead(statusFor(from)).end();
      const target = { host: "127.0.0.1", port: served.server.port, method, path, headers };
      from.pipe(request(target, (reply) => reply.pipe(to.writeHead(reply.statusCode, reply.headers))));
    });
    onTestFinished(() => front.close().closeAllConnections());
    const variables = { GITBALE_RCLONE_PATIENCE: "1", RCLONE_LOW_LEVEL_RETRIES: "1" };
    return newStore("dav", variables, webdavAt(await listening(front)));
  }

  it("warns if not even the folder above a new store exists", async () => {
    const { options } = newStore("disk");
    const { findings } = await backup({
      ...options,
      store: `${options.store}/git`,
      repository: Repo.standard().path,
    });
    expect(findings).toMatchObject([{ kind: "store-vanished" }]);
  });

  it("lets forget free space on a server that is full", async () => {
    let isFull = false;
    const { options } = await storeBehindProxy(
      ({ method, headers }) => isFull && method === "PUT" && headers["content-length"] !== "0" && 507,
    );
    const repository = bulkyProject().path;
    for (const full of [false, true]) await backup({ ...options, repository, full });
    isFull = true;
    expect((await forget({ ...options, keepLast: 1 })).removed).toHaveLength(1);
  });

  it("takes no failure of the server for an empty folder or a missing file", async () => {
    const fault = { status: 0, path: /./ };
    const { store, env } = await storeBehindProxy(({ url }) => fault.path.test(url) && fault.status);
    const files = await openedStore(store, { jobSettings: env });
    await putBytes(files, "a/b/c", Buffer.from("text"), "");
    expect((await files.list("a/b")).files).toHaveLength(1);
    for (const status of [404, 403, 503]) {
      fault.status = status;
      await failure(files.list("a/b"), "IO");
      await failure(collect(files.read("a/b/c")), "IO");
      await failure(files.remove(["a/b/c"]), "IO");
    }
    Object.assign(fault, { status: 404, path: /\/b\// });
    await failure(files.list("a/b"), "IO");
  });

  it("deletes nothing if rclone leaves a file out of a listing", async () => {
    const { folder, options } = newStore("disk");
    const repository = bulkyProject().path;
    for (const full of [false, true]) await backup({ store: folder, repository, full });
    symlinkSync("absent", join(folder, "repositories/repo/snapshots/000003-00000000.json"));
    const before = stateOf(folder);
    await failure(forget({ ...options, keepLast: 1 }), "IO");
    expect(stateOf(folder)).toEqual(before);
  });

  it("refuses to write where it can neither rename nor upload a file whole", async () => {
    const { options } = newStore("disk", { RCLONE_DISABLE: "Move,Copy" });
    await failure(backup({ ...options, repository: bulkyProject().path }), "UNSUPPORTED");
  });

  it("notices a remote that keeps the uploader's times, and then honours a lock that looks hours old", async () => {
    const { folder, options } = newStore("disk", { RCLONE_LOCAL_NO_SET_MODTIME: "false" });
    const repository = bulkyProject().path;
    expect((await backup({ ...options, repository })).findings).toMatchObject([{ kind: "store-clock" }]);
    const lock = put(join(folder, "repositories/repo/locks/other.json"), "");
    const dated = (hours) => utimesSync(lock, new Date(), new Date(Date.now() - hours * 3_600_000));
    dated(9);
    await failure(forget({ ...options, keepLast: 1 }), "LOCKED");
    dated(12);
    expect((await forget({ ...options, keepLast: 1 })).kept).toHaveLength(1);
  });

  it("uploads from a caller's own file system", async () => {
    const { store, folder, env } = newStore("disk");
    await putBytes(
      await openedStore(store, { jobSettings: env, fs: memfs().fs }),
      "a",
      Buffer.from("text"),
      "",
    );
    expect(readFileSync(join(folder, "a"), "utf8")).toBe("text");
  });

  it.each([
    ["crypt", "", () => ({ type: "crypt", remote: "dav:crypt", password: obscured("word") })],
    [
      "object storage",
      "backups/",
      async () => {
        const s3 = await startS3();
        onTestFinished(() => s3.stop());
        const {
          AWS_ENDPOINT_URL: endpoint,
          AWS_ACCESS_KEY_ID: access_key_id,
          AWS_SECRET_ACCESS_KEY: secret_access_key,
        } = awsSettings(process.env.AWS_ENDPOINT_URL);
        return { type: "s3", provider: "Other", endpoint, access_key_id, secret_access_key };
      },
    ],
  ])("backs up to %s, and forgets there", async (_, bucket, remoteOf) => {
    const { env } = watchedRclone({ dav: webdavAt(served.server.port), other: await remoteOf() });
    const options = { store: `rclone:other:${bucket}through rclone`, jobSettings: env };
    const repository = bulkyProject().path;
    for (const full of [false, true])
      expect((await backup({ ...options, repository, full })).findings).toEqual([]);
    expect((await forget({ ...options, keepLast: 1 })).removed).toHaveLength(1);
    expect((await drill(options)).verdict).toBe("good");
  });
});

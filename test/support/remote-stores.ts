/** The kinds of store on a server. The suite for back ends, the kill test and the races run on each of them. */
import { cpSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, onTestFinished } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { RunConnections } from "../../src/base/jobs/run-connections.js";
import { mapRequests, putBytes } from "../../src/store/backends/store.js";
import { StoreLocation } from "../../src/store/location.js";
import { openOrCreate } from "../../src/store/open.js";
import { newPath } from "./files.js";
import { has } from "./programs.js";
import { startLocalRemote, startWebdavRemote } from "./rclone.js";
import { startS3 } from "./servers.js";
import { startSftpServer } from "./sftp-server.js";
import { isThorough } from "./thorough.js";

/**
 * Each `start` starts a server on loopback, points `process.env` at it, and returns an object with `stop`. If the server
 * keeps its files in plain folders of this machine, that object has `addressOf(folder)`. Otherwise it has `newAddress()`.
 */
const KINDS = {
  S3: {
    programs: [],
    async start() {
      let count = 0;
      return Object.assign(await startS3(), { newAddress: () => `s3://backups/store ${count++}` });
    },
  },
  sftp: { programs: ["sshd"], start: startSftpServer },
  "rclone, with WebDAV": { programs: ["rclone"], start: startWebdavRemote, tags: "slow" },
  ...(isThorough && {
    "rclone, with a local remote": { programs: ["rclone"], start: startLocalRemote, tags: "slow" },
  }),
};

/** Opens a store for the rest of the test. */
export async function openedStore(store, options = {}) {
  const job = new Job(options);
  onTestFinished(() => job.close());
  return openOrCreate(job, new StoreLocation(job.fs, store));
}

/** The paths of all files in an open store. */
export async function keysIn(files, folder = "") {
  const listing = await files.list(folder);
  const below = (name) => (folder ? `${folder}/${name}` : name);
  const deeper = await Promise.all(listing.folders.map((name) => keysIn(files, below(name))));
  return [...listing.files.map(({ name }) => below(name)), ...deeper.flat()].sort();
}

async function newStore(server, original) {
  if (server.addressOf) {
    const folder = newPath("a store");
    if (original) cpSync(original, folder, { recursive: true, preserveTimestamps: true });
    return { store: server.addressOf(folder), folder };
  }
  const store = server.newAddress();
  if (original) {
    const files = await openedStore(store);
    const keys = readdirSync(original, { recursive: true }).filter((key) =>
      statSync(join(original, key)).isFile(),
    );
    await mapRequests(files, keys, (key) => putBytes(files, key, readFileSync(join(original, key)), ""));
  }
  return { store };
}

/**
 * Like `describe`, once for each kind, whose name replaces `%s`. While the tests run, `remote.server` is the kind's
 * server. `remote.newStore(original?)` gives an empty place, or a copy of the folder store `original`, as `{ store }`,
 * with the `folder` that holds its files if there is one. Calls that are given `remote.runConnections` share one login.
 */
export function describeRemoteStores(title, options, body) {
  for (const [kind, { programs, start, tags }] of Object.entries(KINDS))
    describe.skipIf(!has(...programs))(
      title.replace("%s", kind),
      { ...(tags && { tags }), ...options },
      () => {
        const remote = {
          kind,
          server: undefined,
          newStore: (original?) => newStore(remote.server, original),
        };
        remote.runConnections = new RunConnections();
        beforeAll(async () => {
          remote.server = await start();
        });
        afterAll(async () => {
          await remote.runConnections.close();
          await remote.server?.stop();
        });
        body(remote);
      },
    );
}

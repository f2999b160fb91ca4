import { execFileSync } from "node:child_process";
import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { beforeAll, describe, expect, it } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { Identities } from "../../src/store/keys/identities.js";
import { Recipients } from "../../src/store/records/age.js";
import { fileOf, flipped, noise } from "../support/files.js";
import { inChunks } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { keysFor } from "../support/stores.js";

const CHUNK = 65536;
const SEALED = CHUNK + 16;

describe.runIf(has("age"))("against the age program", () => {
  let [recipient, keyFile, identities] = [];
  beforeAll(async () => {
    const keys = await keysFor(true);
    [[recipient], [keyFile]] = [keys[0].recipients, keys[1].identities];
    identities = await Identities.read(new Job({}), [keyFile]);
  });
  const age = (args, input) => execFileSync("age", args, { input, maxBuffer: 2 ** 26 });
  const opened = (bytes, size = 2 ** 20) => buffer(identities.decrypt(inChunks(bytes, size)));

  it.each([0, 1, ...[1, 2, 4, 16, 17].flatMap((chunks) => [-1, 0, 1].map((more) => chunks * CHUNK + more))])(
    "writes and reads %i bytes",
    async (size) => {
      const [plain, job] = [noise(size), new Job({})];
      const ours = await job.finish(async () => {
        const out = job.scratch.createFile();
        await (await Recipients.of([recipient])).encrypt(job, fileOf(plain), hash("sha256", plain), out);
        out.close();
        return readFileSync(out.path);
      });
      expect(age(["-d", "-i", keyFile], ours).equals(plain)).toBe(true);
      const theirs = age(["-r", recipient], plain);
      for (const step of size < 2 ? [1, 7] : [1000, SEALED, 2 ** 20])
        expect((await opened(theirs, step)).equals(plain)).toBe(true);
    },
  );

  it("refuses a payload that is cut, reordered, changed or too long", async () => {
    const file = age(["-r", recipient], noise(3 * CHUNK));
    const start = file.length - 3 * SEALED;
    const chunk = (number) => file.subarray(start + number * SEALED).subarray(0, SEALED);
    const cuts = [
      0,
      20,
      start - 16,
      start - 1,
      start,
      start + 16,
      start + SEALED,
      start + 2 * SEALED,
      file.length - 1,
    ];
    for (const bad of [
      ...cuts.map((end) => file.subarray(0, end)),
      ...[
        [1, 0, 2],
        [0, 2],
        [0, 0, 1, 2],
        [0, 1, 2, 2],
      ].map((order) => Buffer.concat([file.subarray(0, start), ...order.map(chunk)])),
      ...[start - 20, start - 1, start, -1].map((at) => flipped(file, at)),
      Buffer.concat([file, Buffer.of(0)]),
    ]) {
      await expect(opened(bad)).rejects.toThrow();
      expect(() => execFileSync("age", ["-d", "-i", keyFile], { input: bad, stdio: "pipe" })).toThrow();
    }
  });
});

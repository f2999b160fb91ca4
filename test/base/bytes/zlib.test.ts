import { deflateSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { fastestEngine, PortableEngine } from "../../../src/base/bytes/zlib-engine.js";
import { flipped, newPath, noise } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { gitbale } from "../../support/gitbale.js";

it("uses the fast engine unless it is switched off", () => {
  expect(fastestEngine("inflate") instanceof PortableEngine).toBe(Boolean(process.env.GITBALE_PORTABLE_ZLIB));
});

describe.each([
  ["fastest", () => fastestEngine("inflate")],
  ["portable", () => new PortableEngine("inflate")],
])("the %s engine", (_, make) => {
  it("stops at a stream's end, and works again after an error", () => {
    const engine = make();
    const input = Buffer.concat([deflateSync("some text"), noise(5)]);
    const out = Buffer.alloc(10);
    expect(() => engine.run(0, flipped(input, -6), 0, input.length, out, 0, 10)).toThrow(
      /incorrect data check/,
    );
    engine.reset();
    engine.run(0, input, 0, input.length, out, 0, 10);
    expect([engine.inputLeft, engine.roomLeft, out.toString("utf8", 0, 9)]).toEqual([5, 1, "some text"]);
  });
});

it("dumps, loads and finds damage with the fast engine switched off", () => {
  const env = { ...process.env, GITBALE_PORTABLE_ZLIB: "1" };
  const repo = Repo.standard();
  repo.git("gc", "-q");
  repo.commit("four", { large: noise(3 * 2 ** 20) });
  const { bytes } = gitbale(["dump", "-r", repo.path], { env });
  const copy = new Repo(newPath());
  gitbale(["load", "-r", copy.path], { env, input: bytes });
  expect(copy.fsck().refs()).toBe(repo.refs());
  expect(gitbale(["verify"], { env, input: flipped(bytes, 300) }).status).toBe(4);
});

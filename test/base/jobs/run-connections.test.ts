import { expect, test } from "vitest";
import { Job } from "../../../src/base/jobs/job.js";
import { RunConnections } from "../../../src/base/jobs/run-connections.js";

test("a run starts a connection once for all its jobs, and closes it when the first job ends", async () => {
  const events: string[] = [];
  const start = async () => ({ address: `a${events.push("start")}`, close: () => events.push("close") });
  const run = new Job({});
  const ask = (job: Job) => job.finish(() => job.connections.addressOf("x", start));
  expect(await Promise.all([1, 2].map(() => ask(new Job(run.childOptions()))))).toEqual(["a1", "a1"]);
  const onThread = new RunConnections(structuredClone(run.connections.addresses));
  expect(await ask(new Job({ runConnections: onThread }))).toBe("a1");
  await onThread.close();
  expect(events).toEqual(["start"]);
  await run.close();
  expect(events).toEqual(["start", "close"]);
});

test("a connection that failed to start is tried again", async () => {
  const connections = new RunConnections();
  await expect(connections.addressOf("x", () => Promise.reject(new Error("down")))).rejects.toThrow("down");
  expect(await connections.addressOf("x", async () => ({ address: "up", close() {} }))).toBe("up");
});

import { AsyncLocalStorage } from "node:async_hooks";
import { readdirSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { FolderStore } from "../../src/store/backends/folder-store.js";
import { RemoteStore } from "../../src/store/backends/remote-store.js";

/** Makes the locks in a `folder` of the store at `path` an hour old. */
export function ageLocks(path, folder) {
  const then = Date.now() / 1000 - 3600;
  for (const name of readdirSync(join(path, folder, "locks")))
    utimesSync(join(path, folder, "locks", name), then, then);
}

/** Lets a test hold a run just before any of its requests to a store. */
export function watchRequests() {
  const gates = new AsyncLocalStorage();
  const requests = [FolderStore, RemoteStore].flatMap(({ prototype }) =>
    ["list", "stat", "put", "remove"].map((method) => [prototype, method]),
  );
  for (const [prototype, method] of requests) {
    const real = prototype[method];
    const spy = vi.spyOn(prototype, method).mockImplementation(async function (...args) {
      await gates.getStore()?.(method, String(args[0]));
      return real.apply(this, args);
    });
    onTestFinished(() => spy.mockRestore());
  }
  /** Starts `run`, and returns once it has come to the first request that `isThere` accepts, or has ended. */
  return async function holdAt(isThere, run) {
    let [arrive, resume] = [];
    const arrived = new Promise((done) => {
      arrive = done;
    });
    const resumed = new Promise((done) => {
      resume = done;
    });
    let isHeld = false;
    let count = 0;
    const gate = async (method, key) => {
      if (isHeld || !isThere({ method, key, number: count++ })) return;
      isHeld = true;
      arrive();
      await resumed;
    };
    const ended = gates.run(gate, run);
    await Promise.race([arrived, ended]);
    return {
      isHeld,
      finish() {
        resume();
        return ended;
      },
    };
  };
}

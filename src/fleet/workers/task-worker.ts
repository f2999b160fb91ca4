import { RunConnections } from "../../base/jobs/run-connections.js";
import { serveTasks } from "../../base/jobs/threads.js";
import type { ThreadTask, WorkerData } from "./pool.js";
import { runTask } from "./tasks.js";

serveTasks(({ threads, jobSettings, passphraseSource, stopped }: WorkerData) => {
  const controller = new AbortController();
  setInterval(() => stopped[0] !== 0 && controller.abort(), 50).unref();
  return ({ task, addresses }: ThreadTask) => {
    const runConnections = new RunConnections(addresses);
    const options = { threads, jobSettings, passphraseSource, runConnections, signal: controller.signal };
    return runTask(task, options).finally(() => runConnections.close());
  };
});

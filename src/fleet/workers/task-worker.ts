import { serveTasks } from "../../base/jobs/threads.js";
import type { PoolSettings } from "./pool.js";
import { runTask, type Task } from "./tasks.js";

serveTasks(({ threads, stopped }: PoolSettings) => {
  const controller = new AbortController();
  setInterval(() => stopped[0] !== 0 && controller.abort(), 50).unref();
  return (task: Task) => runTask(task, { threads, signal: controller.signal });
});

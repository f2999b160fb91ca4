import { serveTasks } from "../../base/jobs/threads.js";
import type { WorkerData } from "./pool.js";
import { runTask, type Task } from "./tasks.js";

serveTasks(({ threads, jobSettings, stopped }: WorkerData) => {
  const controller = new AbortController();
  setInterval(() => stopped[0] !== 0 && controller.abort(), 50).unref();
  return (task: Task) => runTask(task, { threads, jobSettings, signal: controller.signal });
});

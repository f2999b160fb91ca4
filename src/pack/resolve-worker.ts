import { nodeFs } from "../base/job.js";
import { Scratch } from "../base/scratch.js";
import { serveTasks } from "../base/threads.js";
import { complete } from "../base/work.js";
import { Inspector } from "../object/inspector.js";
import type { LinkColumns } from "../object/links.js";
import { PackFiles } from "./pack-files.js";
import { PackReader } from "./pack-reader.js";
import { DeltaResolver, type ResolveTask } from "./resolver.js";

serveTasks((scratchFolder: string) => (task: ResolveTask): LinkColumns => {
  const files = new PackFiles(nodeFs, 512);
  try {
    const inspector = new Inspector(task.hash.length);
    const pack = new PackReader(files, task.path, task.hash);
    complete(new DeltaResolver(task, pack, inspector, new Scratch(nodeFs, scratchFolder)).resolveRoots());
    return inspector.links.columns();
  } finally {
    files.close();
  }
});

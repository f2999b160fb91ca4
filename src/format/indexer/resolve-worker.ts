import { complete } from "../../base/core/work.js";
import { Scratch } from "../../base/durable/scratch.js";
import { nodeFs } from "../../base/fs/file-system.js";
import { serveTasks } from "../../base/jobs/threads.js";
import { Inspector } from "../fsck/inspector.js";
import type { LinkColumns } from "../fsck/links.js";
import { PackFiles } from "../pack/pack-files.js";
import { PackReader } from "../pack/pack-reader.js";
import { DeltaResolver, type ResolveTask } from "./resolver.js";

serveTasks((scratchFolder: string) => {
  const files = new PackFiles(nodeFs, 1024);
  const scratch = new Scratch(nodeFs, scratchFolder);
  return (task: ResolveTask): LinkColumns => {
    try {
      const inspector = new Inspector(task.hash.length, task.inspects);
      // Open the pack again for each wave, because the file may have grown since the last.
      const pack = new PackReader(files, task.path, task.hash);
      complete(new DeltaResolver(task, pack, inspector, scratch).resolveRoots());
      return inspector.links.columns();
    } finally {
      files.close();
    }
  };
});

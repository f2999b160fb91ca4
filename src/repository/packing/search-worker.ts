import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { complete } from "../../base/core/work.js";
import { Scratch } from "../../base/durable/scratch.js";
import { nodeFs } from "../../base/fs/file-system.js";
import { serveTasks } from "../../base/jobs/threads.js";
import { PackFiles } from "../../format/pack/pack-files.js";
import { ObjectStore } from "../objects/object-store.js";
import { DeltaSearch, type SearchTask } from "./delta-search.js";

import type { PackSettings } from "./pack-settings.js";

export interface SearchSettings {
  hash: HashAlgorithm;
  folders: string[];
  scratchFolder: string;
  settings: PackSettings;
}

serveTasks(
  ({ hash, folders, scratchFolder, settings }: SearchSettings) => {
    // Keep few packs open in each thread, because all threads share the process's limit on open files.
    const files = new PackFiles(nodeFs, 512, 2);
    const search = new DeltaSearch(
      new ObjectStore(nodeFs, hash, folders, new Scratch(nodeFs, scratchFolder), files),
      settings,
    );
    return (task: SearchTask) => complete(search.search(task));
  },
  ({ bytes }) => [bytes.buffer as ArrayBuffer],
);

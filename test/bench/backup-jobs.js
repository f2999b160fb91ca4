import { rmSync } from "node:fs";
import { join } from "node:path";
import { plainCopy } from "./generate.js";
import { gitbale, idleNode, run } from "./measure.js";

/** The jobs for one repository. Each `prepare` gets an empty folder. */
export function backupJobs(source) {
  const copyIn = (folder) => plainCopy(source, join(folder, "copy.git"));
  const backedUp = (folder) => {
    const command = gitbale("backup", "-q", "store", copyIn(folder));
    run(command, folder);
    return command;
  };
  return [
    {
      name: "first backup",
      prepare: (folder) => ({
        ours: gitbale("backup", "-q", "result", copyIn(folder)),
        theirs: [
          "sh",
          "-c",
          "git -C copy.git bundle create -q ../bundle --all && git clone -q --mirror bundle result",
        ],
        before: () => rmSync(join(folder, "bundle"), { force: true }),
      }),
    },
    { name: "backup with nothing new", prepare: (folder) => ({ ours: backedUp(folder), theirs: idleNode }) },
  ];
}

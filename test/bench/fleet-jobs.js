import { rmSync } from "node:fs";
import { join } from "node:path";
import { generateForge } from "./generate.js";
import { gitbale, run } from "./measure.js";

const SHELL_LOOP = `mkdir -p loop && for path in forge/*; do
  name=\${path##*/}
  git -C "$path" bundle create -q "../../loop/$name.bundle" --all && git clone -q --mirror "loop/$name.bundle" "loop/$name" || exit
done`;

function forgeJob(store, isSecondRun) {
  return (folder) => {
    generateForge(join(folder, "forge"));
    const ours = gitbale("backup", "-q", store, "--scan", "forge");
    if (isSecondRun) run(ours, folder);
    return {
      ours,
      theirs: ["sh", "-c", SHELL_LOOP],
      before: () => rmSync(join(folder, "loop"), { recursive: true, force: true }),
    };
  };
}

export const fleetJobs = [
  { name: "forge, first backup", slow: true, prepare: forgeJob("result", false) },
  { name: "forge, nothing new", slow: true, prepare: forgeJob("store", true) },
];

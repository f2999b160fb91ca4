import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { generate } from "./generate.js";
import { gitbale, run } from "./measure.js";

const SHELL_LOOP = `mkdir -p loop && for path in forge/*; do
  name=\${path##*/}
  git -C "$path" bundle create -q "../../loop/$name.bundle" --all && git clone -q --mirror "loop/$name.bundle" "loop/$name" || exit
done`;

/** A thousand repositories of twenty commits. */
function forgeJob(store, isSecondRun) {
  return (folder) => {
    const first = generate(join(folder, "forge/0.git"), 20);
    for (let i = 1; i < 1000; i++) cpSync(first, join(folder, `forge/${i}.git`), { recursive: true });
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

import { join } from "node:path";
import { git } from "./generate.js";
import { gitbale, idleNode, run } from "./measure.js";

/** Looks at a bundle of every ref, which a first run has indexed. */
export function inspectJobs(source) {
  const indexed = (folder, ...args) => {
    git(source, "bundle", "create", "-q", join(folder, "bundle"), "--all");
    const ours = gitbale(...args, "--from", "bundle");
    run(ours, folder);
    return { ours, theirs: idleNode };
  };
  const someFile = () => git(source, "ls-tree", "-r", "--name-only", "HEAD").split("\n")[0];
  return [
    { name: "cat from a bundle", prepare: (folder) => indexed(folder, "cat", someFile()) },
    { name: "log -l 20 from a bundle", prepare: (folder) => indexed(folder, "log", "-l", "20") },
  ];
}

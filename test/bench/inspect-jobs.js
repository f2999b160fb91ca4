import { join } from "node:path";
import { git, plainCopy } from "./generate.js";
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
  const hasTags = git(source, "tag", "-l", "v2.30.0", "v2.40.0").split("\n").length === 2;
  /** The names are those of Git's own repository, so these jobs run only there. */
  const reading = (name, ours, theirs, hasGraph = false) => ({
    name,
    prepare(folder) {
      const copy = plainCopy(source, join(folder, "copy.git"));
      if (hasGraph) git(copy, "commit-graph", "write", "--reachable", "--changed-paths");
      return {
        ours: gitbale(...ours.split(" "), "-r", copy),
        theirs: ["sh", "-c", `git -C copy.git ${theirs}`],
      };
    },
  });
  const alongPath = (suffix, hasGraph) => [
    reading(`blame${suffix}`, "blame -c v2.40.0 diff.c", "blame v2.40.0 -- diff.c", hasGraph),
    reading(`log of one path${suffix}`, "log -b -c v2.40.0 diff.c", "log v2.40.0 -- diff.c", hasGraph),
  ];
  const onGit = [
    ...alongPath("", false),
    ...alongPath(", commit-graph", true),
    reading("log -b", "log -b -c v2.40.0", "log v2.40.0"),
    reading("diff", "diff v2.30.0 v2.40.0", "diff v2.30.0 v2.40.0"),
    reading("checkout", "checkout -q result", "archive --prefix=result/ HEAD | tar -x"),
  ];
  return [
    ...(hasTags ? onGit : []),
    {
      name: "got status",
      prepare(folder) {
        run(gitbale("got", "checkout", "-q", plainCopy(source, join(folder, "copy.git")), "work"), folder);
        return { ours: ["env", "-C", "work", ...gitbale("got", "status")], theirs: idleNode };
      },
    },
    { name: "cat from a bundle", prepare: (folder) => indexed(folder, "cat", someFile()) },
    { name: "log -l 20 from a bundle", prepare: (folder) => indexed(folder, "log", "-l", "20") },
  ];
}

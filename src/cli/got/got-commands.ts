import type { Command } from "../shared/command.js";

export const GOT_COMMAND: Command = {
  name: "got",
  summary: "Check out, change and commit files, with the commands of Got",
  synopsis: "COMMAND [options]",
  operands: [1, Infinity],
  options: {},
  hasOwnParser: true,
  examples: [
    ["got -h", "List the commands"],
    ["got checkout project.git work", "Make a work tree"],
    ["got commit -m 'Fix the build'", "Commit its changes, from within it"],
  ],
  load: () => import("./got.js"),
};

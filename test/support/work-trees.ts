import { lstatSync } from "node:fs";
import { workFilesOf } from "./files.js";

/** All that Git says of what is uncommitted in a work tree. It leaves the index as it is. */
export function uncommittedIn(repo) {
  const commands = [
    ["status", "--porcelain=v2", "--untracked-files=all", "--ignore-submodules=none"],
    ["status"],
    ["diff", "--binary", "--submodule=diff"],
    ["diff", "--cached", "--binary"],
    ["ls-files", "--stage", "-v", "--resolve-undo", "--sparse"],
    ["rev-parse", "--symbolic-full-name", "HEAD"],
  ];
  return commands.map((args) => {
    try {
      return repo.run(["--no-optional-locks", ...args]).toString("latin1");
    } catch (error) {
      return error.status;
    }
  });
}

/** Each path's mode and content. */
export function exactFilesOf({ path }, isWanted = (_) => true) {
  const modeOf = (name) =>
    lstatSync(Buffer.concat([Buffer.from(`${path}/`), Buffer.from(name, "latin1")])).mode.toString(8);
  const files = Object.entries(workFilesOf(path)).filter(([name]) => isWanted(name));
  return Object.fromEntries(files.map(([name, content]) => [name, `${modeOf(name)} ${content}`]));
}

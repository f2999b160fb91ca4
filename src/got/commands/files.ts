/** The commands `got add`, `got remove` and `got revert`. */
import { GitbaleError, listed } from "../../base/core/errors.js";
import { isObstructed } from "../operations/obstructions.js";
import { forgetPicks, pickedCommits, picksWithChanges } from "../operations/picked-commits.js";
import { revertFile } from "../operations/revert.js";
import { isAtOrBelow } from "../repository/paths.js";
import { ChangeChooser } from "../text/change-chooser.js";
import { refused } from "../worktree/preconditions.js";
import { statusOf, type TrackedStatus } from "../worktree/status.js";
import type { InWorkTree } from "./context.js";

function namedPaths({ options, tree }: InWorkTree): string[] {
  const paths = tree.resolveAll(options.expectOperands(1, Infinity));
  const folder = options.has("R") ? undefined : paths.find((path) => tree.files.typeOf(path) === "directory");
  if (folder !== undefined) throw refused(`${folder || "."} is a folder; -R takes all that is in it`);
  return paths;
}

export function noSuchPath(path: string): Error {
  return new GitbaleError("NOT_FOUND", `${path} does not exist`);
}

export function add(context: InWorkTree): void {
  const { terminal, options, tree } = context;
  const paths = namedPaths(context);
  for (const { path, code, entry } of statusOf(tree, paths, {
    unversioned: options.has("I") ? "all" : undefined,
  })) {
    if (code === "N") throw noSuchPath(path);
    if (entry && paths.includes(path) && (entry.staged !== " " || "D!~".includes(code)))
      throw refused(
        `${path} is under version control already, with the status '${(code + entry.staged).trim()}'`,
      );
    if (entry) continue;
    tree.scheduleAddition(path);
    terminal.print(`A  ${path}`);
  }
}

export function remove(context: InWorkTree): void {
  const { terminal, options, tree } = context;
  const codes = options.get("s");
  if (codes !== undefined && !/^[M!]+$/.test(codes))
    throw options.misuse("-s takes the status codes M and !");
  const allows = (code: string): boolean => options.has("f") || codes?.includes(code) === true;
  const paths = namedPaths(context);
  for (const { path, code, entry } of statusOf(tree, paths, { unversioned: "all", withUnchanged: true })) {
    if (code === "N" && !allows("!")) throw noSuchPath(path);
    if (code === "?" && paths.includes(path)) throw refused(`${path} is not under version control`);
    if (!entry || entry.staged === "D") continue;
    if (entry.staged !== " ") throw refused(`${path} has staged changes; unstage them first`);
    if (code === "D" || (codes !== undefined && !codes.includes(code))) continue;
    if (code === "!" && !allows("!"))
      throw refused(`${path} is missing; -f schedules its deletion all the same`);
    if (code === "M" && !allows("M")) throw refused(`${path} has local changes; -f deletes it all the same`);
    if (!" M!".includes(code)) throw refused(`${path} has the status '${code}'; revert it first`);
    if (!options.has("k"))
      tree.files.remove(
        path,
        paths.find((each) => isAtOrBelow(path, each)),
      );
    tree.scheduleDeletion(path);
    terminal.print(`D  ${path}`);
  }
}

export function revert(context: InWorkTree): void {
  const { terminal, options, repository, tree } = context;
  const chooser = ChangeChooser.ifAsked(options, terminal, "revert");
  const obstructed: string[] = [];
  for (const file of statusOf(tree, namedPaths(context), { unversioned: "none" }) as TrackedStatus[]) {
    const { path, code, entry } = file;
    if (code === "N") throw noSuchPath(path);
    const comesBack = "D!".includes(code) && entry.staged !== "D" && (entry.stagedBlob ?? entry.blob);
    if (!(comesBack && tree.files.isBelowAFile(path)) && revertFile(tree, file, chooser))
      terminal.print(`R  ${path}`);
    else if (comesBack && isObstructed(tree, path)) obstructed.push(path);
  }
  const kept = picksWithChanges(tree).map(({ ref }) => ref);
  forgetPicks(
    repository,
    pickedCommits(repository, tree).filter(({ ref }) => !kept.includes(ref)),
  );
  if (obstructed.length > 0)
    throw refused(
      `a file or a folder is in the way of these; move it, and revert them again:${listed(obstructed)}`,
    );
}

/** The commands `got status` and `got info`. */
import { GitbaleError } from "../../base/core/errors.js";
import { targetOf } from "../../format/refs/ref-store.js";
import { isAtOrBelow } from "../repository/paths.js";
import { longDate, SEPARATOR } from "../text/commit-lines.js";
import type { IndexedFile } from "../worktree/file-index.js";
import { operationUnderWay } from "../worktree/preconditions.js";
import { statusOf } from "../worktree/status.js";
import { FORMAT_VERSION } from "../worktree/work-tree.js";
import type { InWorkTree } from "./context.js";

export function status({ terminal, options, repository, tree }: InWorkTree): void {
  options.atMostOneOf("Ss");
  const codes = options.get("s") ?? options.get("S") ?? "";
  const [unknown] = /[^MADC!~?mN]/.exec(codes) ?? [];
  if (unknown) throw options.misuse(`'${unknown}' is not a status code`);
  const found = statusOf(tree, tree.resolveAll(options.operands), {
    unversioned: options.has("I") ? "all" : undefined,
  });
  for (const { path, code, entry } of found) {
    const columns = entry?.staged === "D" && code === "D" ? " D" : code + (entry?.staged ?? " ");
    if ([...columns].some((each) => codes.includes(each)) === options.has("s"))
      terminal.print(`${columns} ${path}`);
  }
  const operation = operationUnderWay(tree);
  const branchIn = (ref: string): string | undefined =>
    targetOf(repository.refs.get(tree.ownRef(`${operation}/${ref}`)));
  if (operation === "rebase")
    terminal.print(`Work tree is rebasing ${branchIn("branch")} onto ${branchIn("newbase")}`);
  if (operation === "histedit") terminal.print(`Work tree is editing the history of ${branchIn("branch")}`);
  if (operation === "merge") terminal.print(`Work tree is merging ${branchIn("branch")} into ${tree.branch}`);
}

export function info({ terminal, options, tree }: InWorkTree): void {
  const paths = options.operands.length > 0 ? tree.resolveAll(options.operands) : [];
  const entries = [...tree.index.values()].filter((entry) =>
    paths.some((path) => isAtOrBelow(entry.path, path)),
  );
  terminal.print(
    `work tree: ${tree.files.root}`,
    `work tree base commit: ${tree.base}`,
    `work tree path prefix: /${tree.prefix}`,
    `work tree branch reference: ${tree.branch}`,
    `work tree UUID: ${tree.uuid}`,
    `work tree format version: ${FORMAT_VERSION}`,
    `file index version: ${tree.indexVersion}`,
    `repository: ${tree.readMeta("repository")}`,
  );
  for (const entry of entries) terminal.print(...entryLines(entry));
  const unknown = paths.find((path) => path && !entries.some((entry) => isAtOrBelow(entry.path, path)));
  if (unknown) throw new GitbaleError("NOT_FOUND", `${unknown} is not under version control`);
}

function entryLines({ path, type, permissions, mtimeNs, blob, stagedBlob, commit }: IndexedFile): string[] {
  const date = new Date(Number(mtimeNs / 1_000_000n));
  const zone = date.toLocaleTimeString("en-US", { timeZoneName: "short" }).split(" ").at(-1);
  return [
    SEPARATOR,
    ...(type === "symlink" ? [`symlink: ${path}`] : [`file: ${path}`, `mode: ${permissions.toString(8)}`]),
    `timestamp: ${longDate(date.getTime() / 1000 - date.getTimezoneOffset() * 60)} ${zone}`,
    ...Object.entries({ blob, "staged blob": stagedBlob, commit }).flatMap(([name, id]) =>
      id ? [`based on ${name}: ${id}`] : [],
    ),
  ];
}

import { pick } from "./commands/cherrypick.js";
import { commit } from "./commands/commit.js";
import type { Context, InRepository, InWorkTree } from "./commands/context.js";
import { importFolder, initRepository } from "./commands/create.js";
import { diff } from "./commands/diff.js";
import { add, remove, revert } from "./commands/files.js";
import { histedit } from "./commands/histedit.js";
import { log } from "./commands/log.js";
import { merge } from "./commands/merge.js";
import { blame, cat, tree } from "./commands/objects.js";
import { patch } from "./commands/patch.js";
import { rebase } from "./commands/rebase.js";
import { branch, ref } from "./commands/refs.js";
import { stage, unstage } from "./commands/stage.js";
import { info, status } from "./commands/status.js";
import { tag } from "./commands/tag.js";
import { checkout, integrate, update } from "./commands/update.js";

/** One of the three `run` keys says what is opened for the command. */
export interface GotCommand {
  /** The name, and any alias. */
  names: string[];
  /** It is also what the options are taken from. */
  usage: string;
  summary: string;
  /** Whether it changes the work tree, and so locks it. */
  changes?: boolean;
  run?(context: Context): Promise<void>;
  runInRepository?(context: InRepository): void;
  runInWorkTree?(context: InWorkTree): void;
}

export const GOT_COMMANDS: GotCommand[] = [
  {
    names: ["init"],
    usage: "[-A hash] [-b branch] repository",
    summary: "Make an empty repository",
    run: initRepository,
  },
  {
    names: ["import", "im"],
    usage: "[-b branch] [-I pattern] [-m message] [-r repository] folder",
    summary: "Commit a folder's files as the start of a new branch",
    runInRepository: importFolder,
  },
  {
    names: ["checkout", "co"],
    usage: "[-Eq] [-b branch] [-c commit] [-p prefix] repository [folder]",
    summary: "Make a work tree",
    run: checkout,
  },
  {
    names: ["update", "up"],
    usage: "[-q] [-b branch] [-c commit] [path...]",
    summary: "Bring files to another commit or branch, and keep local changes",
    changes: true,
    runInWorkTree: update,
  },
  {
    names: ["status", "st"],
    usage: "[-I] [-S codes] [-s codes] [path...]",
    summary: "List the local changes",
    runInWorkTree: status,
  },
  {
    names: ["log"],
    usage: "[-bdPpRst] [-C lines] [-c commit] [-l count] [-r repository] [-S pattern] [-x commit] [path]",
    summary: "Show history",
    runInRepository: log,
  },
  {
    names: ["diff", "di"],
    usage: "[-adPsw] [-C lines] [-c commit] [-r repository] [object object | path...]",
    summary: "Show local changes, or compare commits or other objects",
    runInRepository: diff,
  },
  {
    names: ["blame", "bl"],
    usage: "[-c commit] [-r repository] path",
    summary: "Show which commit last changed each line",
    runInRepository: blame,
  },
  {
    names: ["tree", "tr"],
    usage: "[-iR] [-c commit] [-r repository] [path]",
    summary: "List a commit's files",
    runInRepository: tree,
  },
  {
    names: ["ref"],
    usage: "[-dlt] [-c object] [-r repository] [-s ref] [name]",
    summary: "List, set or delete refs",
    runInRepository: ref,
  },
  {
    names: ["branch", "br"],
    usage: "[-lnt] [-c commit] [-d name] [-r repository] [name]",
    summary: "List, make or delete branches",
    changes: true,
    runInRepository: branch,
  },
  {
    names: ["tag"],
    usage: "[-lsVv] [-c commit] [-m message] [-r repository] [-S signer] [name]",
    summary: "Make, list or verify tags",
    runInRepository: tag,
  },
  {
    names: ["add"],
    usage: "[-IR] path...",
    summary: "Put files under version control",
    changes: true,
    runInWorkTree: add,
  },
  {
    names: ["remove", "rm"],
    usage: "[-fkR] [-s codes] path...",
    summary: "Delete files, from the next commit too",
    changes: true,
    runInWorkTree: remove,
  },
  {
    names: ["patch", "pa"],
    usage: "[-nR] [-c commit] [-p count] [file]",
    summary: "Apply a unified diff",
    changes: true,
    runInWorkTree: patch,
  },
  {
    names: ["revert", "rv"],
    usage: "[-pR] [-F answers] path...",
    summary: "Discard local changes, for good",
    changes: true,
    runInWorkTree: revert,
  },
  {
    names: ["commit", "ci"],
    usage: "[-CNnS] [-A author] [-F file] [-m message] [path...]",
    summary: "Commit the staged changes, or else the local ones",
    changes: true,
    runInWorkTree: commit,
  },
  {
    names: ["cherrypick", "cy"],
    usage: "[-lX] [commit]",
    summary: "Merge one commit's changes into the work tree",
    changes: true,
    runInRepository: (context) => pick(context, "cherrypick"),
  },
  {
    names: ["backout", "bo"],
    usage: "[-lX] [commit]",
    summary: "Undo one commit's changes in the work tree",
    changes: true,
    runInRepository: (context) => pick(context, "backout"),
  },
  {
    names: ["rebase", "rb"],
    usage: "[-aCclX] [branch]",
    summary: "Move a branch's commits onto the work tree's branch",
    changes: true,
    runInRepository: rebase,
  },
  {
    names: ["histedit", "he"],
    usage: "[-aCcdeflmX] [-F script] [branch]",
    summary: "Reorder, join, amend or drop the commits after the work tree's base",
    changes: true,
    runInRepository: histedit,
  },
  {
    names: ["integrate", "ig"],
    usage: "branch",
    summary: "Move the work tree's branch forward to a rebased one",
    changes: true,
    runInWorkTree: integrate,
  },
  {
    names: ["merge", "mg"],
    usage: "[-aCcMn] [branch]",
    summary: "Merge a branch into the work tree's",
    changes: true,
    runInWorkTree: merge,
  },
  {
    names: ["stage", "sg"],
    usage: "[-lpS] [-F answers] [path...]",
    summary: "Choose changes for the next commit",
    changes: true,
    runInWorkTree: stage,
  },
  {
    names: ["unstage", "ug"],
    usage: "[-p] [-F answers] [path...]",
    summary: "Make staged changes local ones again",
    changes: true,
    runInWorkTree: unstage,
  },
  {
    names: ["cat"],
    usage: "[-P] [-c commit] [-r repository] object...",
    summary: "Print objects or files",
    runInRepository: cat,
  },
  {
    names: ["info"],
    usage: "[path...]",
    summary: "Show what the work tree and its files are based on",
    runInWorkTree: info,
  },
];

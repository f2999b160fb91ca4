import type { Context, InRepository, InWorkTree } from "./commands/context.js";

/**
 * A subcommand. It has one of the three `run…` functions, which decides whether a repository or work tree is opened for
 * it. Each function imports its code only when it is called.
 */
export interface GotCommand {
  /** The name, and any alias. */
  names: string[];
  /** The usage line for the help. The command's options are also parsed out of this text. */
  usage: string;
  summary: string;
  /** Whether the command changes the work tree, and therefore needs the work tree's lock. */
  changes?: boolean;
  run?(context: Context): Promise<void>;
  runInRepository?(context: InRepository): Promise<void>;
  runInWorkTree?(context: InWorkTree): Promise<void>;
}

export const GOT_COMMANDS: GotCommand[] = [
  {
    names: ["init"],
    usage: "[-A hash] [-b branch] repository",
    summary: "Make an empty repository",
    run: async (context) => (await import("./commands/create.js")).initRepository(context),
  },
  {
    names: ["import", "im"],
    usage: "[-b branch] [-I pattern] [-m message] [-r repository] folder",
    summary: "Commit a folder's files as the start of a new branch",
    runInRepository: async (context) => (await import("./commands/create.js")).importFolder(context),
  },
  {
    names: ["checkout", "co"],
    usage: "[-Eq] [-b branch] [-c commit] [-p prefix] repository [folder]",
    summary: "Make a work tree",
    run: async (context) => (await import("./commands/update.js")).checkout(context),
  },
  {
    names: ["update", "up"],
    usage: "[-q] [-b branch] [-c commit] [path...]",
    summary: "Bring files to another commit or branch, and keep local changes",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/update.js")).update(context),
  },
  {
    names: ["status", "st"],
    usage: "[-I] [-S codes] [-s codes] [path...]",
    summary: "List the local changes",
    runInWorkTree: async (context) => (await import("./commands/status.js")).status(context),
  },
  {
    names: ["log"],
    usage: "[-bdPpRst] [-C lines] [-c commit] [-l count] [-r repository] [-S pattern] [-x commit] [path]",
    summary: "Show history",
    runInRepository: async (context) => (await import("./commands/log.js")).log(context),
  },
  {
    names: ["diff", "di"],
    usage: "[-adPsw] [-C lines] [-c commit] [-r repository] [object object | path...]",
    summary: "Show local changes, or compare commits or other objects",
    runInRepository: async (context) => (await import("./commands/diff.js")).diff(context),
  },
  {
    names: ["blame", "bl"],
    usage: "[-c commit] [-r repository] path",
    summary: "Show which commit last changed each line",
    runInRepository: async (context) => (await import("./commands/objects.js")).blame(context),
  },
  {
    names: ["tree", "tr"],
    usage: "[-iR] [-c commit] [-r repository] [path]",
    summary: "List a commit's files",
    runInRepository: async (context) => (await import("./commands/objects.js")).tree(context),
  },
  {
    names: ["ref"],
    usage: "[-dlt] [-c object] [-r repository] [-s ref] [name]",
    summary: "List, set or delete refs",
    runInRepository: async (context) => (await import("./commands/refs.js")).ref(context),
  },
  {
    names: ["branch", "br"],
    usage: "[-lnt] [-c commit] [-d name] [-r repository] [name]",
    summary: "List, make or delete branches",
    changes: true,
    runInRepository: async (context) => (await import("./commands/refs.js")).branch(context),
  },
  {
    names: ["tag"],
    usage: "[-lsVv] [-c commit] [-m message] [-r repository] [-S signer] [name]",
    summary: "Make, list or verify tags",
    runInRepository: async (context) => (await import("./commands/tag.js")).tag(context),
  },
  {
    names: ["add"],
    usage: "[-IR] path...",
    summary: "Put files under version control",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/files.js")).add(context),
  },
  {
    names: ["remove", "rm"],
    usage: "[-fkR] [-s codes] path...",
    summary: "Delete files, from the next commit too",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/files.js")).remove(context),
  },
  {
    names: ["patch", "pa"],
    usage: "[-nR] [-c commit] [-p count] [file]",
    summary: "Apply a unified diff",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/patch.js")).patch(context),
  },
  {
    names: ["revert", "rv"],
    usage: "[-pR] [-F answers] path...",
    summary: "Discard local changes, for good",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/files.js")).revert(context),
  },
  {
    names: ["commit", "ci"],
    usage: "[-CNnS] [-A author] [-F file] [-m message] [path...]",
    summary: "Commit the staged changes, or else the local ones",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/commit.js")).commit(context),
  },
  {
    names: ["cherrypick", "cy"],
    usage: "[-lX] [commit]",
    summary: "Merge one commit's changes into the work tree",
    changes: true,
    runInRepository: async (context) =>
      (await import("./commands/cherrypick.js")).pick(context, "cherrypick"),
  },
  {
    names: ["backout", "bo"],
    usage: "[-lX] [commit]",
    summary: "Undo one commit's changes in the work tree",
    changes: true,
    runInRepository: async (context) => (await import("./commands/cherrypick.js")).pick(context, "backout"),
  },
  {
    names: ["rebase", "rb"],
    usage: "[-aCclX] [branch]",
    summary: "Move a branch's commits onto the work tree's branch",
    changes: true,
    runInRepository: async (context) => (await import("./commands/rebase.js")).rebase(context),
  },
  {
    names: ["histedit", "he"],
    usage: "[-aCcdeflmX] [-F script] [branch]",
    summary: "Reorder, join, amend or drop the commits after the work tree's base",
    changes: true,
    runInRepository: async (context) => (await import("./commands/histedit.js")).histedit(context),
  },
  {
    names: ["integrate", "ig"],
    usage: "branch",
    summary: "Move the work tree's branch forward to a rebased one",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/update.js")).integrate(context),
  },
  {
    names: ["merge", "mg"],
    usage: "[-aCcMn] [branch]",
    summary: "Merge a branch into the work tree's",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/merge.js")).merge(context),
  },
  {
    names: ["stage", "sg"],
    usage: "[-lpS] [-F answers] [path...]",
    summary: "Choose changes for the next commit",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/stage.js")).stage(context),
  },
  {
    names: ["unstage", "ug"],
    usage: "[-p] [-F answers] [path...]",
    summary: "Make staged changes local ones again",
    changes: true,
    runInWorkTree: async (context) => (await import("./commands/stage.js")).unstage(context),
  },
  {
    names: ["cat"],
    usage: "[-P] [-c commit] [-r repository] object...",
    summary: "Print objects or files",
    runInRepository: async (context) => (await import("./commands/objects.js")).cat(context),
  },
  {
    names: ["info"],
    usage: "[path...]",
    summary: "Show what the work tree and its files are based on",
    runInWorkTree: async (context) => (await import("./commands/status.js")).info(context),
  },
];

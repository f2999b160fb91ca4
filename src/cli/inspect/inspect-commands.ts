import {
  AT,
  type FlagsFor,
  type FlagsIn,
  flag,
  IDENTITY,
  REPORTING,
  SNAPSHOT,
  THREADS,
  text,
  texts,
  wholeNumber,
} from "../shared/command.js";

const SOURCE = {
  repository: text(
    "The repository (default: GIT_DIR, else at or above this folder); with --from, it supplies prerequisites",
    "r",
  ),
  from: texts("Read this bundle or store; repeat it for a chain of bundles, oldest first"),
  name: text("The repository in the store (default: the only one)"),
  ...SNAPSHOT,
  ...AT,
  ...IDENTITY,
  ...THREADS,
};
const COMMIT = { commit: text("An id or a ref, with ~N, ^N, :-N or :+N (default: HEAD)", "c") };
const MERGED = { merged: flag("Include the commits that were merged in", "b") };
const PATCH = {
  text: flag("Treat binary files as text", "a"),
  "ignore-space": flag("Ignore changes in white space", "w"),
  context: wholeNumber("Lines of context (default: 3)", 0, "C"),
};

/** The flags that choose the repository, bundle or snapshot to read, and the commit in it. */
export type SourceFlags = FlagsFor<typeof SOURCE & typeof COMMIT>;
export type PatchFlags = FlagsFor<typeof PATCH>;

export const INSPECT_COMMANDS = [
  {
    name: "refs",
    summary: "List the refs of a repository, a bundle or a snapshot",
    synopsis: "[options] [ref...]",
    operands: [0, Infinity],
    options: {
      changes: text("Show what was made, moved, rewritten or deleted since this snapshot"),
      ...SOURCE,
      ...REPORTING,
    },
    examples: [
      ["refs --from /mnt/backups --at 3d", "As they were three days ago"],
      ["refs --from /mnt/backups --changes 000041", "What has happened since that snapshot"],
    ],
    isPaged: true,
    load: () => import("./refs.js"),
  },
  {
    name: "log",
    summary: "Show history, along first parents",
    synopsis: "[options] [path | revision | A..B]",
    operands: [0, 1],
    options: {
      ...COMMIT,
      limit: wholeNumber("Stop after N commits; 0 means all", 0, "l"),
      ...MERGED,
      patch: flag("Show each commit's changes", "p"),
      search: text("Only commits whose id, people, message or (with -p) patch match this pattern", "S"),
      ...PATCH,
      ...SOURCE,
      ...REPORTING,
    },
    examples: [
      ["log --from full.bundle -l 20", "The last twenty commits"],
      ["log main..topic", "The commits of topic that main lacks"],
      ["log --from /mnt/backups -l 1 notes.txt", "The commit that last changed or deleted a file"],
    ],
    isPaged: true,
    load: () => import("./log.js"),
  },
  {
    name: "tree",
    summary: "List a commit's files and folders",
    synopsis: "[options] [path | revision]",
    operands: [0, 1],
    options: {
      ...COMMIT,
      ids: flag("Show object ids", "i"),
      recursive: flag("Go into every folder", "R"),
      ...SOURCE,
      ...REPORTING,
    },
    examples: [["tree --from full.bundle -R docs", "All that lies below a folder"]],
    isPaged: true,
    load: () => import("./tree.js"),
  },
  {
    name: "cat",
    summary: "Print a file or an object",
    synopsis: "[options] OBJECT-OR-PATH",
    operands: [1, 1],
    options: {
      ...COMMIT,
      uncommitted: flag("Print the file as the work tree had it, from a backup taken with --uncommitted"),
      ...SOURCE,
      ...REPORTING,
    },
    examples: [
      ["cat --from /mnt/backups --at 3d notes.txt >notes.txt", "One file, as it was three days ago"],
      ["cat --from /mnt/backups --uncommitted draft.txt", "A file that was never committed"],
    ],
    isPaged: true,
    load: () => import("./cat.js"),
  },
  {
    name: "diff",
    summary: "Compare two commits, trees or files, as a patch for git apply",
    synopsis: "[options] A B [path...]",
    operands: [2, Infinity],
    options: { ...PATCH, ...SOURCE, ...REPORTING },
    examples: [["diff --from full.bundle main topic | git apply", "Bring a branch's changes over"]],
    isPaged: true,
    load: () => import("./diff.js"),
  },
  {
    name: "blame",
    summary: "Show the commit of each line of a file",
    synopsis: "[options] PATH",
    operands: [1, 1],
    options: { ...COMMIT, ...SOURCE, ...REPORTING },
    examples: [["blame --from full.bundle -c v1.0 README.md", "As of a tag"]],
    isPaged: true,
    load: () => import("./blame.js"),
  },
  {
    name: "checkout",
    summary: "Write a commit's files into an absent or empty folder",
    synopsis: "[options] DEST",
    operands: [1, 1],
    options: {
      ...COMMIT,
      prefix: text("Only this file, or what lies below this folder", "p"),
      ...SOURCE,
      ...REPORTING,
    },
    examples: [["checkout --from /mnt/backups -c topic -p docs old-docs", "One folder of a branch"]],
    load: () => import("./checkout.js"),
  },
  {
    name: "browse",
    summary: "Look through history, changes and files, full screen",
    synopsis: "[options] [PATH | log [path] | diff [A [B]] | blame PATH | tree [path] | ref]",
    operands: [0, 3],
    options: { ...COMMIT, ...MERGED, ...PATCH, ...SOURCE },
    examples: [
      ["browse --from /mnt/backups", "Pick a snapshot, then its log; ? lists the keys"],
      ["browse blame README.md", "Start in another view"],
    ],
    load: () => import("./browse.js"),
  },
] as const;

/** The flags that one of these commands receives, such as `FlagsOf<"log">`. */
export type FlagsOf<Name> = FlagsIn<typeof INSPECT_COMMANDS, Name>;

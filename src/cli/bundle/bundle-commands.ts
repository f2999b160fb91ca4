import {
  AT,
  type FlagsIn,
  flag,
  IDENTITY,
  REPORTING,
  REPOSITORY,
  SNAPSHOT,
  THREADS,
  text,
  texts,
} from "../shared/command.js";

export const BUNDLE_COMMANDS = [
  {
    name: "dump",
    summary: "Write a bundle of a repository or a snapshot to standard output",
    synopsis: "[options] [ref...]",
    operands: [0, Infinity],
    options: {
      repository: {
        ...REPOSITORY.repository,
        describe: "The repository's path or URL (default: GIT_DIR, else found from here)",
      },
      from: text("Dump a snapshot of this store, or of a tar archive on standard input with -"),
      name: text("Which repository of the store"),
      ...SNAPSHOT,
      ...AT,
      ...IDENTITY,
      output: text("Write this file, durably and whole or not at all", "o"),
      exclude: texts("Leave out what a ref, namespace or commit reaches; the reader must have it", "x"),
      omit: texts("Leave refs out, and keep the bundle self-contained"),
      since: texts("Leave out what an earlier bundle's refs reach"),
      filter: text("Leave out file contents: blob:none or blob:limit=N"),
      reproducible: flag("Give the same bytes for the same refs and objects, however they are stored"),
      ...THREADS,
      ...REPORTING,
    },
    examples: [
      ["dump -o full.bundle", "Every ref, and HEAD"],
      ["dump --since full.bundle -o new.bundle", "Only what is new"],
      ["dump main refs/tags | gzip >x.gz", "A branch and a namespace"],
      ["dump --from /mnt/backups --at yesterday -o old.bundle", "A snapshot, for someone who has only Git"],
    ],
    load: () => import("./dump.js"),
  },
  {
    name: "load",
    summary: "Check a bundle, install its objects and move the refs",
    synopsis: "[options] [ref...]",
    operands: [0, Infinity],
    options: {
      repository: text("The repository; an absent or empty folder becomes a bare one", "r"),
      input: text("Read this file, not standard input", "i"),
      "dry-run": flag("Do every check and show what would change, but change nothing", "n"),
      force: flag("Allow rewinding a branch, moving a tag, and moving a checked-out branch"),
      prune: flag("Delete selected refs that the bundle does not list"),
      list: text("Only list the refs of this bundle", "l"),
      ...THREADS,
      ...REPORTING,
    },
    examples: [
      ["load -r copy.git -i full.bundle", "Restore into a new bare repository"],
      ["load -n -i new.bundle main", "See what loading one branch would do"],
      ["load -l full.bundle", "List a bundle's refs"],
    ],
    load: () => import("./load.js"),
  },
  {
    name: "verify",
    summary: "Prove that bundles restore: every object's hash and every link",
    synopsis: "[options] [bundle...]",
    operands: [0, Infinity],
    options: {
      repository: text("A repository that supplies prerequisites", "r"),
      strict: flag("Fail on malformed objects, which otherwise only warn"),
      ...THREADS,
      ...REPORTING,
    },
    examples: [
      ["verify full.bundle", "One bundle, with no repository"],
      ["verify full.bundle new.bundle", "A chain, oldest first"],
    ],
    load: () => import("./verify.js"),
  },
  {
    name: "check",
    summary: "Prove a repository's own objects and refs",
    synopsis: "[options] [repo]",
    operands: [0, 1],
    options: { ...REPOSITORY, ...THREADS, ...REPORTING },
    examples: [["check copy.git", "Hash every object and follow every link"]],
    load: () => import("./check.js"),
  },
] as const;

/** The flags that one of these commands receives, such as `FlagsOf<"dump">`. */
export type FlagsOf<Name> = FlagsIn<typeof BUNDLE_COMMANDS, Name>;

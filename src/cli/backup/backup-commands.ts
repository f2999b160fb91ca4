import {
  AT,
  type Command,
  flag,
  IDENTITY,
  METRICS,
  REPORTING,
  REPOSITORY,
  SNAPSHOT,
  THREADS,
  text,
  texts,
  wholeNumber,
} from "../shared/command.js";

const PERIODS = { hourly: "hours", daily: "days", weekly: "weeks", monthly: "months", yearly: "years" };

const JOBS = { jobs: wholeNumber("jobs", "How many repositories at once (default: one a core)", 1, "j") };
const QUEUE = { queue: text("Hand the work to the workers of this Redis URL, and wait") };

const ANY_NAME = { name: text("Only this repository of the store") };

export const BACKUP_COMMANDS: Command[] = [
  {
    name: "backup",
    summary: "Take a verified snapshot into a folder, s3://bucket/prefix, a .tar file or a pipe (-)",
    synopsis: "[options] STORE [repo...]",
    operands: [1, Infinity],
    options: {
      ...REPOSITORY,
      name: text("The repository's name in the store (default: its folder's, without .git)"),
      full: flag("Save everything again, depending on no earlier snapshot"),
      scan: texts("Back up every repository below this folder"),
      list: texts("Back up the repositories that this file names, one a line"),
      "lfs-store": text("Also look for LFS files in this folder of a forge's"),
      recipient: texts("Encrypt to this age public key"),
      ...JOBS,
      ...QUEUE,
      ...METRICS,
      ...THREADS,
      ...REPORTING,
    },
    examples: [
      ["backup /mnt/backups project", "Incremental when it can be"],
      ["backup s3://vault/git --scan /srv/git --recipient age1…", "A whole forge, encrypted"],
      ["backup project.tar", "This repository, as one file"],
    ],
    load: () => import("./backup.js"),
  },
  {
    name: "restore",
    summary: "Rebuild a repository from a snapshot",
    synopsis: "[options] STORE DEST",
    operands: [2, 2],
    options: {
      name: text("The repository to restore (default: the only one)"),
      ...SNAPSHOT,
      ...AT,
      all: flag("Restore every repository, below DEST"),
      "original-names": flag("With --all, give each the exact name of its source's folder"),
      ...JOBS,
      ...IDENTITY,
      bare: flag("Make a bare repository even if it had a work tree"),
      "objects-only": flag("Leave out hooks and config"),
      "dry-run": flag("Restore into a temporary folder, and leave DEST alone", "n"),
      ...THREADS,
      ...REPORTING,
    },
    examples: [
      ["restore /mnt/backups project", "The newest snapshot"],
      ["restore /mnt/backups old --at 3d", "As it was three days ago"],
    ],
    load: () => import("./restore.js"),
  },
  {
    name: "snapshots",
    summary: "List a store's snapshots, oldest first",
    synopsis: "[options] STORE",
    operands: [1, 1],
    options: { ...ANY_NAME, ...REPORTING },
    examples: [["snapshots /mnt/backups", "Every repository's"]],
    isPaged: true,
    load: () => import("./snapshots.js"),
  },
  {
    name: "drill",
    summary: "Restore into a temporary folder and prove the result",
    synopsis: "[options] STORE",
    operands: [1, 1],
    options: {
      ...ANY_NAME,
      ...SNAPSHOT,
      "all-snapshots": flag("Every snapshot"),
      ...IDENTITY,
      ...JOBS,
      ...QUEUE,
      ...METRICS,
      html: text("Write the result as a page to this file"),
      against: text("Compare the refs with this live repository"),
      "max-age": text("Fail if the backup is older than this, such as 26h"),
      ...THREADS,
      ...REPORTING,
    },
    examples: [
      ["drill /mnt/backups --max-age 26h", "Is last night's backup there, and good?"],
      ["drill /mnt/backups --all-snapshots", "Read every file of the store"],
    ],
    load: () => import("./drill.js"),
  },
  {
    name: "forget",
    summary: "Remove the snapshots that no rule keeps",
    synopsis: "[options] STORE",
    operands: [1, 1],
    options: {
      ...ANY_NAME,
      "keep-last": wholeNumber("keep-last", "Keep the last N snapshots", 0),
      ...Object.fromEntries(
        Object.entries(PERIODS).map(([rule, periods]) => [
          `keep-${rule}`,
          wholeNumber(`keep-${rule}`, `Keep the newest of each of the last N ${periods} that have one`, 0),
        ]),
      ),
      "keep-within": text("Keep all within this time before the newest, such as 30d"),
      "dry-run": flag("Only show what would go", "n"),
      ...JOBS,
      ...REPORTING,
    },
    examples: [
      ["forget /mnt/backups --keep-daily 7 --keep-monthly 12", "A week of days and a year of months"],
    ],
    load: () => import("./forget.js"),
  },
  {
    name: "worker",
    summary: "Run queued backups and drills until it is stopped",
    synopsis: "--queue REDIS_URL [options]",
    operands: [0, 0],
    options: { queue: text("The Redis server of the queue"), ...JOBS, ...THREADS, quiet: REPORTING.quiet },
    examples: [["worker --queue redis://queue.internal:6379 -j 4", "Four jobs at once"]],
    load: () => import("./worker.js"),
  },
];

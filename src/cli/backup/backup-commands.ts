import { unlessItFails } from "../../base/fs/file-system.js";
import {
  AT,
  type FlagsIn,
  flag,
  IDENTITY,
  METRICS,
  PASSPHRASE,
  REPORTING,
  REPOSITORY,
  SNAPSHOT,
  THREADS,
  TOKEN,
  text,
  texts,
  wholeNumber,
} from "../shared/command.js";

const keepOneIn = (periods: string) =>
  wholeNumber(`Keep the newest of each of the last N ${periods} that have one`, 0);

const JOBS = { jobs: wholeNumber("How many repositories at once (default: one a core)", 1, "j") };
const QUEUE = {
  queue: text("Hand the work to the workers of this Redis URL, and wait (default: GITBALE_QUEUE)"),
};

const FORGE_LOGIN = {
  "forge-kind": text("github, gitlab or gitea (default: guessed for a well-known host)"),
  ...TOKEN,
};

const RECIPIENTS = {
  recipient: texts("Encrypt to this age public key"),
  "recipients-file": texts("Encrypt to the public keys in this file, one a line"),
};

/** A backup or a plain copy needs no decryption key, so a bad GITBALE_IDENTITY must not stop it. */
const OPTIONAL_IDENTITY = (): string[] | undefined => unlessItFails(() => IDENTITY.identity.fallback());

const ANY_NAME = { name: text("Only this repository of the store") };

export const BACKUP_COMMANDS = [
  {
    name: "backup",
    summary:
      "Take a verified snapshot into a folder, s3://bucket/prefix, sftp:host:path, rclone:REMOTE:path, a .tar file or a pipe (-)",
    synopsis: "[options] STORE [repo|URL...]",
    operands: [1, Infinity],
    options: {
      ...REPOSITORY,
      name: text(
        "The repository's name in the store (default: its folder's or its URL's path, without .git)",
      ),
      full: flag("Save everything again, depending on no earlier snapshot"),
      uncommitted: flag("Also save the index, edited and untracked files, and a merge or rebase under way"),
      omit: texts("Leave out these refs, such as refs/pull, and all that only they reach"),
      scan: texts("Back up every repository below this folder"),
      forge: texts(
        "Back up every repository and wiki of the self-hosted forge, or of one owner, at this URL",
      ),
      ...FORGE_LOGIN,
      metadata: flag("Also save the forge's issues, pull requests, releases and access rules"),
      "no-forks": flag("Leave out the forge's forks"),
      "no-archived": flag("Leave out the forge's archived repositories"),
      exclude: texts("Leave out what --scan or --forge finds under a name that matches this glob"),
      list: texts("Back up the paths and URLs that this file names, one a line"),
      "lfs-store": text("Also look for LFS files in this folder of a forge's"),
      "accept-missing": flag("Record what cannot be saved today as known, and exit with 0"),
      ...RECIPIENTS,
      identity: {
        ...texts("A file of age secret keys, which can spare a URL a full fetch (default: GITBALE_IDENTITY)"),
        fallback: OPTIONAL_IDENTITY,
      },
      "passphrase-file": text("A file with that key's passphrase (default: GITBALE_PASSPHRASE)"),
      "moved-from": text("The URL at which the forge used to be, or the folder that used to be scanned"),
      "dry-run": flag("Only list what would be saved, what is new and what has gone", "n"),
      ...JOBS,
      ...QUEUE,
      ...METRICS,
      ...THREADS,
      ...REPORTING,
    },
    examples: [
      ["backup /mnt/backups project", "Incremental when it can be"],
      ["backup sftp:me@nas:git", "To a server that you reach with ssh"],
      ["backup rclone:dropbox:git", "To a remote of your rclone"],
      ["backup s3://vault/git --scan /srv/git --recipient age1…", "A whole server, encrypted"],
      ["backup /mnt/backups --forge https://github.com/ORG", "With the token in GITBALE_FORGE_TOKEN"],
      ["backup project.tar", "This repository, as one file"],
    ],
    load: () => import("./backup.js"),
  },
  {
    name: "restore",
    summary: "Rebuild a repository from a snapshot, in a folder, on a server or on a forge",
    synopsis: "[options] STORE DEST",
    operands: [2, 2],
    options: {
      name: text("The repository to restore (default: the only one)"),
      ...SNAPSHOT,
      ...AT,
      all: flag("Restore every repository, below DEST or to the forge or owner at that URL"),
      create: flag("Make the repository on the forge first, with its settings, wiki and metadata"),
      ...FORGE_LOGIN,
      listen: text("The HOST:PORT at which Gitea's importer can reach gitbale (default: a free port)"),
      "original-names": flag("With --all, give each the exact name of its source's folder"),
      jobs: wholeNumber("How many repositories at once (default: one a core, or 1 for a forge)", 1, "j"),
      ...IDENTITY,
      bare: flag("Make a bare repository even if it had a work tree"),
      committed: flag("Leave out the uncommitted work that the snapshot has"),
      "objects-only": flag("Leave out hooks and config, and a forge's metadata"),
      "dry-run": flag("Restore into a temporary folder, and leave DEST alone", "n"),
      ...THREADS,
      ...REPORTING,
    },
    examples: [
      ["restore /mnt/backups project", "The newest snapshot"],
      ["restore /mnt/backups old --at 3d", "As it was three days ago"],
      ["restore /mnt/backups git@example.com:project.git", "Push it to an empty repository"],
      ["restore --all /backups https://git.example.com --forge-kind gitea", "Bring a whole forge back"],
    ],
    load: () => import("./restore.js"),
  },
  {
    name: "mend",
    summary: "Put back what is missing or damaged in a repository, and keep all newer work",
    synopsis: "[options] --from STORE|BUNDLE [repo]",
    operands: [0, 1],
    options: {
      ...REPOSITORY,
      from: texts("A store or a bundle to take from, or - for standard input"),
      name: text("Which repository of the store (default: the one saved from this path)"),
      snapshot: text("Take refs and config from this snapshot, and not from the newest"),
      ...AT,
      ...IDENTITY,
      "dry-run": flag("Show what would be mended, but change nothing", "n"),
      ...THREADS,
      ...REPORTING,
    },
    examples: [
      ["mend -n --from /mnt/backups", "See what is wrong here, and what the backup can do about it"],
      ["mend -r project --from full.bundle", "Mend a repository from a bundle"],
    ],
    load: () => import("./mend.js"),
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
      against: text(
        "Compare with the live repository at this path or URL, or with the whole forge or owner there",
      ),
      ...FORGE_LOGIN,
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
      snapshot: text("Remove this snapshot alone"),
      "keep-last": wholeNumber("Keep the last N snapshots", 0),
      "keep-hourly": keepOneIn("hours"),
      "keep-daily": keepOneIn("days"),
      "keep-weekly": keepOneIn("weeks"),
      "keep-monthly": keepOneIn("months"),
      "keep-yearly": keepOneIn("years"),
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
    name: "retire",
    summary: "Say that a repository is gone on purpose",
    synopsis: "STORE --name NAME",
    operands: [1, 1],
    options: { name: text("The repository's name in the store"), ...REPORTING },
    examples: [["retire /mnt/backups --name team/old", "Its snapshots stay, and it is no longer overdue"]],
    load: () => import("./retire.js"),
  },
  {
    name: "copy",
    summary: "Give a second store the snapshots that it lacks",
    synopsis: "[options] FROM TO",
    operands: [2, 2],
    options: {
      ...ANY_NAME,
      snapshot: text("Only this snapshot"),
      repair: flag("Also read TO's own files, and replace the bad ones"),
      ...RECIPIENTS,
      identity: {
        ...texts("A file of age secret keys, which opens FROM for --recipient (default: GITBALE_IDENTITY)"),
        fallback: OPTIONAL_IDENTITY,
      },
      ...PASSPHRASE,
      ...REPORTING,
    },
    examples: [
      ["copy /mnt/backups s3://vault/git", "Needs no key, even if the backups are encrypted"],
      ["copy s3://vault/git /mnt/backups --repair", "Mend the disk from S3"],
      ["copy /mnt/old /mnt/new --recipient age1… --identity old.txt", "The same snapshots under a new key"],
    ],
    load: () => import("./copy.js"),
  },
  {
    name: "keygen",
    summary: "Make a key for encrypted backups, and print its public key",
    synopsis: "[options] -o FILE|--store STORE",
    operands: [0, 0],
    options: {
      output: text("Write the secret key to this new file", "o"),
      store: text("Keep the secret key in this store, under a passphrase"),
      ...PASSPHRASE,
      ...REPORTING,
    },
    examples: [
      ["keygen --store /mnt/backups >recipients.txt", "The store and the passphrase are enough to restore"],
      ["keygen -o key.txt >recipients.txt", "Keep key.txt safe, and away from the server"],
    ],
    load: () => import("./keygen.js"),
  },
  {
    name: "upgrade",
    summary: "Raise a store to the newest format",
    synopsis: "[options] STORE",
    operands: [1, 1],
    options: { "dry-run": flag("Only say what would change", "n"), ...REPORTING },
    examples: [["upgrade /mnt/backups", "From now on, forks share what they have in common"]],
    load: () => import("./upgrade.js"),
  },
  {
    name: "worker",
    summary: "Run queued backups and drills until it is stopped",
    synopsis: "[options]",
    operands: [0, 0],
    options: {
      queue: text("The Redis server of the queue (default: GITBALE_QUEUE)"),
      "passphrase-file": text("A file with the key's passphrase, for drills (default: GITBALE_PASSPHRASE)"),
      ...JOBS,
      ...THREADS,
      quiet: REPORTING.quiet,
    },
    examples: [["worker --queue redis://queue.internal:6379 -j 4", "Four jobs at once"]],
    load: () => import("./worker.js"),
  },
] as const;

/** The flags that one of these commands receives, such as `FlagsOf<"restore">`. */
export type FlagsOf<Name> = FlagsIn<typeof BACKUP_COMMANDS, Name>;

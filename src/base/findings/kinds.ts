/**
 * - `loss`: the user would expect something to be there, and it is missing or unsound. The exit code is 3.
 * - `warning`: the user should look once, because something has changed or an option had no effect.
 * - `note`: a lasting fact that needs no action. Under `-q` a note is printed only while it is new.
 */
export type Severity = "loss" | "warning" | "note";

/**
 * The severity of each kind of finding. Scripts rely on these names, so never rename one. docs/reference/findings.md
 * explains each kind.
 */
export const SEVERITIES = {
  "broken-ref": "loss",
  "missing-object": "loss",
  "missing-lfs-file": "loss",
  "missing-annexed-file": "loss",
  "damaged-annexed-file": "loss",
  "missing-submodule": "loss",
  "missing-work-tree": "loss",
  "unreadable-file": "loss",
  "not-saved": "loss",
  "work-on-omitted": "loss",
  "missing-repositories": "loss",
  "unreadable-wiki": "loss",
  "incomplete-listing": "loss",
  "unreadable-metadata": "loss",
  "unfinished-metadata": "loss",
  "name-conflict": "loss",
  "catalog-not-written": "loss",
  "damaged-manifest": "loss",
  "damaged-key-file": "loss",
  "not-written": "loss",
  "not-pushed": "loss",
  "not-mended": "loss",
  "missing-account": "loss",
  "forge-differs": "loss",
  "not-backed-up": "loss",

  "history-replaced": "warning",
  "ref-rewritten": "warning",
  "refs-gone": "warning",
  "file-gone": "warning",
  "issues-gone": "warning",
  "work-tree-gone": "warning",
  "damaged-lfs-file": "warning",
  "repository-gone": "warning",
  "repository-moved": "warning",
  "repository-renamed": "warning",
  "repository-retired": "warning",
  "name-taken": "warning",
  "empty-owner": "warning",
  "store-vanished": "warning",
  "damaged-store-file": "warning",
  "no-snapshot": "warning",
  "snapshot-order": "warning",
  "keys-changed": "warning",
  "newly-omitted": "warning",
  "no-longer-omitted": "warning",
  "all-omitted": "warning",
  "doubtful-key": "warning",
  "key-left-out": "warning",
  "not-deleted": "warning",
  "not-marked": "warning",
  "lock-left": "warning",
  "option-ignored": "warning",
  "ambiguous-name": "warning",
  "local-path": "warning",
  "unknown-time-zone": "warning",
  "unread-config": "warning",
  "damaged-repository": "warning",
  "malformed-object": "warning",
  "unusual-bundle": "warning",
  "ref-not-updated": "warning",
  "not-restored": "warning",
  "restored-differently": "warning",
  "access-withheld": "warning",
  "needs-attention": "warning",
  "upkeep-left-out": "warning",
  "cache-not-used": "warning",
  "got-work-tree": "warning",
  "older-worker": "warning",

  "accepted-loss": "note",
  "not-compared": "note",
  "shallow-clone": "note",
  "partial-clone": "note",
  "uncommitted-work": "note",
  "left-out": "note",
  "submodules-apart": "note",
  "secret-in-clear": "note",
  "lfs-only-in-backup": "note",
  "lfs-not-fetched": "note",
  "lfs-pointers-only": "note",
  "unusual-refs": "note",
  "not-searched": "note",
  "public-only": "note",
  "nothing-matched": "note",
  "rate-limit": "note",
  "forge-replaced": "note",
  "store-clock": "note",
  "late-listing": "note",
  "snapshot-skipped": "note",
} as const satisfies Record<string, Severity>;

export type FindingKind = keyof typeof SEVERITIES;

/** The kinds that describe the store itself. A run over many repositories reports each once, under no repository. */
export const ABOUT_THE_STORE: ReadonlySet<FindingKind> = new Set(["store-clock", "late-listing"]);

export function isKind(word: string | undefined): word is FindingKind {
  return word !== undefined && Object.hasOwn(SEVERITIES, word);
}

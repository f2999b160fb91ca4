import { type MendResult, mend } from "../../backup/mend/mend.js";
import type { Loss } from "../../backup/mend/objects/losses.js";
import { counted, oneLine } from "../../base/core/format.js";
import type { Console } from "../shared/console.js";
import { INCOMPLETE } from "../shared/exit-codes.js";
import { oneRepository } from "../shared/repository-operands.js";
import { sourceNamed } from "../shared/standard-input.js";

const COMMITS_SHOWN = 5;

interface Flags {
  repository?: string;
  from?: string[];
  name?: string;
  snapshot?: string;
  at?: string;
  identity?: string[];
  "dry-run"?: boolean;
}

export async function run(flags: Flags, operands: string[], console: Console): Promise<number> {
  const { name, snapshot, at, identity: identities, "dry-run": dryRun } = flags;
  const from = (flags.from ?? []).map((each) =>
    sourceNamed(each, "pipe a bundle or an archive in, or name one"),
  );
  const repository = oneRepository(flags.repository, operands);
  const result = await mend({
    ...console.jobOptions,
    repository,
    from,
    name,
    snapshot,
    at,
    identities,
    dryRun,
  });
  const code = await console.report(result, () => inWords(result));
  if (result.lost.length === 0) return code;
  console.warn(
    [
      "no backup has these:",
      ...result.lost.map((loss) => `  ${lineOf(loss)}`),
      ...adviceOn(result.lost),
    ].join("\n"),
  );
  return INCOMPLETE;
}

function inWords(result: MendResult): string[] {
  const {
    repository,
    dryRun,
    files,
    refs,
    objects,
    salvaged,
    rebuilt,
    lfsObjects,
    damagedFolder,
    lost,
    skipped,
  } = result;
  const counts = [
    [objects, "object", "from the backup"],
    [salvaged, "object", "from damaged packs and stray files"],
    [rebuilt, "object", "from the work tree"],
    [lfsObjects, "LFS file", "put back"],
  ] as const;
  const taken = counts
    .filter(([count]) => count > 0)
    .map(([count, noun, origin]) => `${counted(count, noun)} ${origin}`);
  const isWhole = lost.length + skipped.length === 0;
  const hasChanges = files.length + refs.length + taken.length > 0;
  const mended = `${dryRun ? "would be mended" : "mended"}${isWhole ? "" : " in part"}`;
  const verdict = hasChanges ? mended : isWhole ? "nothing to mend" : "not mended";
  return [
    ...files.map(({ path, problem, remedy }) => oneLine(`${path}: ${problem}; ${remedy}`)),
    ...refs.map(({ name, problem, value, source }) =>
      oneLine(`${name}: ${problem}; set to ${value.replace("ref: ", "")}, from ${source}`),
    ),
    `${repository}: ${verdict}${taken.length > 0 ? ` (${taken.join(", ")})` : ""}${dryRun && hasChanges ? "; nothing was changed" : ""}`,
    ...(damagedFolder ? [`The damaged files are in ${damagedFolder}`] : []),
  ];
}

function lineOf({ type, id, path, commits, namedBy }: Loss): string {
  const shown = commits.slice(0, COMMITS_SHOWN).map((commit) => `commit ${commit}`);
  const needers = [...namedBy, ...shown, ...(commits.length > COMMITS_SHOWN ? ["older commits"] : [])];
  return oneLine(
    `${type} ${id}${path ? ` (${path})` : ""}${needers.length > 0 ? `, needed by ${needers.join(", ")}` : ""}`,
  );
}

function adviceOn(lost: Loss[]): string[] {
  const objects = lost.filter(({ type }) => type !== "LFS file");
  const isNamedBy = (pattern: RegExp): boolean =>
    objects.some(({ namedBy }) => namedBy.some((name) => pattern.test(name)));
  return [
    ...(objects.length > 0
      ? ["Another clone may have them: `gitbale dump -r CLONE | gitbale mend --from -`."]
      : []),
    ...(objects.length < lost.length ? ["A server may have the LFS files: `git lfs fetch --all`."] : []),
    ...(isNamedBy(/^the reflog/)
      ? [
          "To give up those in reflogs: `git reflog expire --stale-fix --expire=never --expire-unreachable=never --all`.",
        ]
      : []),
    ...(isNamedBy(/^the index/)
      ? ["To give up those in the index: `git read-tree HEAD`, then `git add` your files again."]
      : []),
  ];
}

import { type MendResult, mend } from "../../backup/mend/mend.js";
import { counted, oneLine } from "../../base/core/format.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Console } from "../shared/console.js";
import { oneRepository } from "../shared/repository-operands.js";
import { sourceNamed } from "../shared/standard-input.js";
import type { FlagsOf } from "./backup-commands.js";

export async function run(flags: FlagsOf<"mend">, operands: string[], console: Console): Promise<number> {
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
  if (result.findings.some(({ kind }) => kind === "missing-object"))
    console.warn(
      `another clone may have the lost objects; pipe gitbale's dump of that clone into ${quoted(["gitbale", "mend", "-r", result.repository, "--from", "-"])}`,
    );
  return code;
}

function inWords(result: MendResult): string[] {
  const { repository, dryRun, files, refs, damagedFolder, lost, skipped } = result;
  const counts = [
    [result.objects, "object", "from the backup"],
    [result.salvaged, "object", "from damaged packs and stray files"],
    [result.rebuilt, "object", "from the work tree"],
    [result.lfsObjects, "LFS file", "put back"],
  ] as const;
  const taken = counts
    .filter(([count]) => count > 0)
    .map(([count, noun, origin]) => `${counted(count, noun)} ${origin}`);
  const isWhole = lost.length + skipped.length === 0;
  const hasChanges = files.length + refs.length + taken.length > 0;
  const mended = `${dryRun ? "would be mended" : "mended"}${isWhole ? "" : " in part"}`;
  const hasOffers = result.findings.some(({ kind }) => kind === "refs-gone");
  const sound = hasOffers
    ? "nothing to mend, unless the refs named above are gone by mistake"
    : "nothing to mend";
  const verdict = hasChanges ? mended : isWhole ? sound : "not mended";
  return [
    ...files.map(({ path, problem, remedy }) => oneLine(`${path}: ${problem}; ${remedy}`)),
    ...refs.map(({ name, problem, value, source }) =>
      oneLine(`${name}: ${problem}; set to ${value.replace("ref: ", "")}, from ${source}`),
    ),
    `${repository}: ${verdict}${taken.length > 0 ? ` (${taken.join(", ")})` : ""}${dryRun && hasChanges ? "; nothing was changed" : ""}`,
    ...(damagedFolder ? [`The damaged files are in ${damagedFolder}`] : []),
  ];
}

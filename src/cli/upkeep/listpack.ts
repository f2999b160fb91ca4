import { scaled } from "../../base/core/format.js";
import { ignoredOption } from "../../base/jobs/ignored-option.js";
import { listPack, type PackEntry } from "../../upkeep/pack-file.js";
import type { Console } from "../shared/console.js";
import { withWarnings } from "../shared/with-warnings.js";
import type { FlagsOf } from "./upkeep-commands.js";

const TYPES = ["blob", "tree", "commit", "tag", "offset-delta", "ref-delta"];

export async function run(flags: FlagsOf<"listpack">, [path]: string[], console: Console): Promise<number> {
  const entries = await listPack(path, console.jobOptions);
  const line = ({ id, type, offset, size, baseOffset, baseId }: PackEntry): string => {
    const base = baseId ? ` base-id ${baseId}` : baseOffset === undefined ? "" : ` base-offset ${baseOffset}`;
    return `${id} ${type} at ${offset} size ${flags["human-readable"] ? scaled(size) : size}${base}`;
  };
  const counts = (): string[] => [
    `objects: ${entries.length}`,
    ...TYPES.map((name) => `  ${name}s: ${entries.filter(({ type }) => type === name).length}`),
  ];
  const ignored = (["human-readable", "stats"] as const)
    .filter((name) => console.json && flags[name])
    .map((name) => ignoredOption(`--${name}`, "with --json"));
  return console.report(withWarnings({ entries }, ignored), () => [
    ...entries.map(line),
    ...(flags.stats ? counts() : []),
  ]);
}

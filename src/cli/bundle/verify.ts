import { GitbaleError } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { type VerifiedBundle, verify } from "../../transfer/verify/verify.js";
import type { Console } from "../shared/console.js";
import { sourceNamed } from "../shared/standard-input.js";
import type { FlagsOf } from "./bundle-commands.js";

export async function run(flags: FlagsOf<"verify">, bundles: string[], console: Console): Promise<number> {
  if (bundles.indexOf("-") !== bundles.lastIndexOf("-"))
    throw new GitbaleError("USAGE", "standard input can be read only once");
  const sources = (bundles.length > 0 ? bundles : ["-"]).map((name) =>
    sourceNamed(name, "name a bundle, or pipe one in"),
  );
  const result = await verify(sources, {
    ...console.jobOptions,
    repository: flags.repository,
    strict: flags.strict,
  });
  return console.report(result, () => result.bundles.map(verdict));
}

function verdict({ path, refs, objects, prerequisites }: VerifiedBundle): string {
  const needs = prerequisites.length > 0 ? `, ${counted(prerequisites.length, "prerequisite")} met` : "";
  return `${path ?? "standard input"}: good (${counted(refs.length, "ref")}, ${counted(objects, "object")}${needs})`;
}

import { counted } from "../../base/core/format.js";
import { parseSize } from "../../base/core/sizes.js";
import { repack } from "../../upkeep/repack.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./upkeep-commands.js";

export async function run(flags: FlagsOf<"repack">, _operands: string[], console: Console): Promise<number> {
  const size = (name: "window-memory" | "max-pack-size"): number | undefined =>
    flags[name] === undefined ? undefined : parseSize(flags[name], `--${name}`);
  const { repository, all, cruft, geometric, local, window, depth } = flags;
  const result = await repack({
    ...console.jobOptions,
    repository,
    all,
    cruft,
    geometric,
    local,
    window,
    depth,
    loosenUnreachable: flags["loosen-unreachable"],
    delete: flags.delete,
    noReuse: flags["no-reuse-delta"] || flags["no-reuse-object"],
    noServerInfo: flags["no-server-info"],
    windowMemory: size("window-memory"),
    maxPackSize: size("max-pack-size"),
    writeMidx: flags["write-midx"],
    writeBitmap: flags["write-bitmap-index"],
  });
  const { packs, objects, removedPacks, removedLooseObjects } = result;
  return console.report(result, () => [
    packs.length === 0
      ? "Nothing new to pack."
      : `Packed ${counted(objects, "object")} into ${packs.join(", ")}`,
    ...(removedPacks + removedLooseObjects > 0
      ? [`Removed ${counted(removedPacks, "pack")} and ${counted(removedLooseObjects, "loose object")}`]
      : []),
  ]);
}

import { isatty } from "node:tty";
import { modeText, type Version } from "../../inspect/diff/changes.js";
import { filePatch, patchOf } from "../../inspect/diff/patch.js";
import { gather } from "../../inspect/read/lines.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./inspect-commands.js";
import { joinLines, patchOptions, withReader } from "./with-source.js";

export function run(flags: FlagsOf<"diff">, [a, b, ...paths]: string[], console: Console): Promise<number> {
  return withReader(flags, console, async ({ job, reader, revisions }) => {
    const changes = revisions.changes(a, b, paths);
    const options = {
      ...patchOptions(flags),
      withBinary: console.json || !isatty(1),
      joinsLines: !isatty(1),
    };
    if (!console.json) return void (await console.printStyled(job, patchOf(reader, changes, options)));
    const side = (version: Version | undefined): object | null =>
      version ? { id: version.id, mode: modeText(version.mode) } : null;
    const files: object[] = [];
    for (const change of await job.run(gather(changes))) {
      const patch = joinLines(await job.run(gather(filePatch(reader, change, options))));
      if (patch) files.push({ path: change.path, old: side(change.old), new: side(change.new), patch });
    }
    return { files };
  });
}

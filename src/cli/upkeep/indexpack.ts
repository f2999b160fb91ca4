import { indexPack } from "../../upkeep/pack-file.js";
import type { Console } from "../shared/console.js";

export async function run(_flags: object, [path]: string[], console: Console): Promise<number> {
  const result = await indexPack(path, console.jobOptions);
  return console.report(result, () => [`Indexed ${result.checksum}.pack`]);
}

import { quoted } from "../../base/findings/remedy.js";

/** A command for the work tree at `root`, as a message shows it. With -C it can be pasted in any folder. */
export function gotCommandIn(root: string, ...args: string[]): string {
  return quoted(["gitbale", "got", "-C", root, ...args]);
}

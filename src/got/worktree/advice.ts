import { quoted } from "../../base/findings/remedy.js";

/** Formats a `gitbale got` command for a message. It has `-C root`, so the user can paste it in any folder. */
export function gotCommandIn(root: string, ...args: string[]): string {
  return quoted(["gitbale", "got", "-C", root, ...args]);
}

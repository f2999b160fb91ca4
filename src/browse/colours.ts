import { coloured } from "../base/core/format.js";
import { painted, type Style } from "../inspect/read/lines.js";

/** The colour names, in the order of their ANSI codes. */
const NAMES = ["black", "red", "green", "yellow", "blue", "magenta", "cyan"];
const FIRST_CODE = 30;

/** For each style: the suffix of its `TOG_COLOR_…` variable, and its default colour in tog, Got's browser. */
const SETTINGS: Partial<Record<Style, [variable: string, usual: string]>> = {
  person: ["AUTHOR", "cyan"],
  id: ["COMMIT", "green"],
  date: ["DATE", "yellow"],
  hunk: ["DIFF_CHUNK_HEADER", "yellow"],
  fileHeader: ["DIFF_META", "green"],
  removed: ["DIFF_MINUS", "magenta"],
  added: ["DIFF_PLUS", "cyan"],
  backupRef: ["REFS_BACKUP", "cyan"],
  branch: ["REFS_HEADS", "green"],
  remoteBranch: ["REFS_REMOTES", "yellow"],
  tag: ["REFS_TAGS", "magenta"],
  folder: ["TREE_DIRECTORY", "cyan"],
  program: ["TREE_EXECUTABLE", "green"],
  submodule: ["TREE_SUBMODULE", "magenta"],
  link: ["TREE_SYMLINK", "magenta"],
};

/** Colours text as tog's variables ask: `TOG_COLORS` selects tog's scheme, and each `TOG_COLOR_…` sets one colour. */
export function paintedAsSet(style: Style, text: string): string {
  const [variable, usual] = SETTINGS[style] ?? [];
  const own = variable && process.env[`TOG_COLOR_${variable}`]?.toLowerCase();
  if (own === "default") return text;
  const code = NAMES.indexOf(own && NAMES.includes(own) ? own : (process.env.TOG_COLORS && usual) || "");
  return code < 0 ? painted(style, text) : coloured(FIRST_CODE + code, text);
}

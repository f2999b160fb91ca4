/** Parses unified diffs, as Got, Git and diff(1) write them. */
import { decodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { unquotePath } from "../../base/core/quoted-paths.js";

export interface Hunk {
  /** The number of the first line on each side, counted from 1. */
  oldStart: number;
  newStart: number;
  /** The hunk's lines. Each starts with a space, `-` or `+`, and ends in a newline unless the file's line has none. */
  lines: string[];
}

export interface FilePatch {
  /** The file's old path, or undefined if the patch adds it. `newPath` is undefined if the patch deletes it. */
  oldPath?: string;
  newPath?: string;
  /** The id, possibly abbreviated, of the file's old blob. `commit` is the commit that the patch was made against. */
  blob?: string;
  commit?: string;
  isExecutable?: boolean;
  isLink?: boolean;
  deletedMode?: number;
  /** The rest of the patch's `diff --git` line, if it has one. */
  gitHeading?: string;
  /** Whether Git has put a folder such as `a/` before its paths. */
  hasPrefixes?: boolean;
  /** True for a copy and false for a rename. Undefined if the patch has neither a `copy` nor a `rename` header. */
  isCopy?: boolean;
  /** True for a binary file, for which the patch has no hunks. */
  isBinary?: boolean;
  /** True for the first file patch of each commit, when the input is a series of mails or a log. */
  startsCommit?: boolean;
  hunks: Hunk[];
}

const RANGES = /^@@ -(\d{1,9})(?:,(\d{1,9}))? \+(\d{1,9})(?:,(\d{1,9}))? @/;
/** A patch may end this many context lines short, because mail programs drop empty lines at the end of a message. */
const MOST_LOST_LINES = 2;

/** Parses every file patch in the input. Text between the patches, such as the body of a mail, is skipped. */
export function parsePatches(bytes: Buffer): FilePatch[] {
  const lines = decodeText(bytes).split("\n").reverse();
  if (lines[0] === "") lines.shift();
  const patches: FilePatch[] = [];
  let patch: FilePatch = { hunks: [] };
  let isWithoutHunks = false;
  let startsCommit = true;
  const finish = (next: Partial<FilePatch>): void => {
    if (isWithoutHunks && patch.gitHeading && !(patch.oldPath ?? patch.newPath))
      throw new GitbaleError("REFUSED", `it is not clear which file 'diff --git ${patch.gitHeading}' means`);
    if (patch.hunks.length > 0 || (isWithoutHunks && (patch.oldPath ?? patch.newPath))) {
      patches.push({ ...patch, startsCommit });
      startsCommit = false;
    }
    patch = { ...next, hunks: [] };
    isWithoutHunks = false;
  };
  for (let line = lines.pop(); line !== undefined; line = lines.pop()) {
    if (line.startsWith("@@ -") && (patch.oldPath ?? patch.newPath)) {
      patch.hunks.push(readHunk(line, lines));
    } else if (/^(From|commit) [0-9a-f]{7}/.test(line)) {
      finish({});
      startsCommit = true;
    } else if (line.startsWith("diff ")) {
      finish(line.startsWith("diff --git ") ? gitNames(line.replace(/^diff --git |\r$/g, "")) : {});
    } else {
      if (patch.hunks.length > 0 || (!patch.gitHeading && /^(blob|commit) - /.test(line)))
        finish({ commit: patch.commit });
      isWithoutHunks = readHeaderLine(line.replace(/\r$/, ""), patch) || isWithoutHunks;
    }
  }
  finish({});
  if (patches.length === 0) throw new GitbaleError("REFUSED", "there is no unified diff in the input");
  return patches;
}

/** Parses the paths in a `diff --git` line. For a patch with no hunks, they may appear nowhere else. */
function gitNames(gitHeading: string): Partial<FilePatch> {
  const same = /^("?([^/"]*\/|)(.+)) ("?([^/"]*\/|)\3)$/.exec(gitHeading);
  const names = same ? [same[1], same[4]] : /^("?a\/.*) ("?b\/.*)$/.exec(gitHeading)?.slice(1);
  if (!names) return { gitHeading };
  const [oldPath, newPath] = names.map(unquotePath);
  const hasPrefixes = !same || (same[2] !== same[5] && same[2] !== "" && same[5] !== "");
  return { gitHeading, oldPath, newPath, hasPrefixes };
}

/**
 * Adds one header line's information to `patch`. Returns true if the line is a change even without hunks, like a
 * rename.
 */
function readHeaderLine(line: string, patch: FilePatch): boolean {
  const after = (start: RegExp): string | undefined =>
    start.test(line) ? line.replace(start, "") : undefined;
  const pathIn = (text: string): string | undefined => {
    const name = text.trimStart().split("\t")[0];
    return name === "/dev/null" ? undefined : unquotePath(name);
  };
  const [oldName, newName] = [after(/^--- /), after(/^\+\+\+ /)];
  if (oldName !== undefined) patch.oldPath = pathIn(oldName);
  if (newName !== undefined) patch.newPath = pathIn(newName);
  const typed = (oldName ?? newName)?.split("\t")[0].trim();
  // A hand-written patch may have the `a/` and `b/` prefixes in its `diff --git` line, but not in its `---` and `+++`
  // lines.
  if (typed && pathIn(typed) && !` ${patch.gitHeading}`.includes(` ${typed}`))
    patch.hasPrefixes = /^"?[ab]\//.test(typed) && patch.hasPrefixes;
  patch.blob = /^(?:blob - |index )([0-9a-f]{4,})/.exec(line)?.[1] ?? patch.blob;
  patch.commit = /^commit - ([0-9a-f]+)/.exec(line)?.[1] ?? patch.commit;
  const mode = /^(?:(?:blob|file) \+ .*\(mode |new (?:file )?mode )(\d+)/.exec(line)?.[1];
  if (mode)
    Object.assign(patch, { isExecutable: (Number.parseInt(mode, 8) & 0o100) > 0, isLink: mode === "120000" });
  const [, from, to] = /^Binary files (.*) and (.*) differ$/.exec(line) ?? [];
  if (from !== undefined) Object.assign(patch, { oldPath: pathIn(from), newPath: pathIn(to) });
  if (from !== undefined || line === "GIT binary patch") patch.isBinary = true;
  if (!patch.gitHeading) return patch.isBinary === true;
  if (line.startsWith("new file mode")) patch.oldPath = undefined;
  if (line.startsWith("deleted file mode"))
    Object.assign(patch, { newPath: undefined, deletedMode: Number.parseInt(line.split(" ")[3], 8) });
  const [, kind, end, name] = /^(rename|copy) (from|to) (.*)/.exec(line) ?? [];
  if (end === "from") patch.hasPrefixes = !patch.gitHeading.startsWith(`${name} `);
  if (kind) {
    patch.isCopy = kind === "copy";
    patch[end === "from" ? "oldPath" : "newPath"] = `${patch.hasPrefixes ? "a/" : ""}${pathIn(name)}`;
  }
  return patch.isBinary === true || kind !== undefined || /^(new|new file|deleted file) mode \d/.test(line);
}

/** Parses a hunk, taking its lines from `rest`, which holds the remaining input in reverse order. */
function readHunk(heading: string, rest: string[]): Hunk {
  const malformed = (line: string): Error =>
    new GitbaleError("REFUSED", `the patch is malformed at '${line}'`);
  const [, oldStart, oldCount = 1, newStart, newCount = 1] = RANGES.exec(heading) ?? [];
  let [oldLeft, newLeft] = [Number(oldCount), Number(newCount)];
  if (!oldStart || oldLeft + newLeft === 0) throw malformed(heading);
  // An empty range names the line before it.
  const hunk: Hunk = {
    oldStart: Number(oldStart) + Number(oldLeft === 0),
    newStart: Number(newStart) + Number(newLeft === 0),
    lines: [],
  };
  while (oldLeft > 0 || newLeft > 0) {
    const raw = rest.pop();
    if (raw === undefined && oldLeft === newLeft && oldLeft <= MOST_LOST_LINES && hunk.lines.length > 0)
      break;
    if (raw === undefined)
      throw new GitbaleError("REFUSED", `the patch is cut short in the hunk '${heading}'`);
    // Mail programs may also remove the space that starts a context line, so put it back.
    const line = /^(\t|\r?$)/.test(raw) ? ` ${raw}` : raw.replace(/^=/, " ");
    if (line[0] !== "+") oldLeft--;
    if (line[0] !== "-") newLeft--;
    if (!" +-".includes(line[0]) || oldLeft < 0 || newLeft < 0) throw malformed(raw);
    const isOpen = rest.at(-1)?.startsWith("\\");
    if (isOpen) rest.pop();
    hunk.lines.push(isOpen ? line : `${line}\n`);
  }
  return hunk;
}

/** Code points that HFS+ leaves out when it compares names. */
const IGNORED_BY_HFS = /[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/g;

/**
 * Whether a name is a single, ordinary path component on this system: not `..`, and on Windows not `con` or the like.
 */
export function isPlainName(name: string): boolean {
  if (name === "" || name === "." || name === ".." || /[/\0]/.test(name)) return false;
  return (
    process.platform !== "win32" ||
    !/[\\:<>"|?*]|[^ -\uffff]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d|conin\$|conout\$) *(\.|$)/i.test(name)
  );
}

/** Whether some file system would take a name for `.git`. */
export function isDotGit(name: string): boolean {
  return /^(\.git|git~1)[. ]*(:|\\|$)/i.test(name.replace(IGNORED_BY_HFS, ""));
}

/** Whether a relative path with slashes stays below its folder, and out of any `.git`. */
export function isSafePath(path: string): boolean {
  return path.split("/").every((name) => isPlainName(name) && !isDotGit(name));
}

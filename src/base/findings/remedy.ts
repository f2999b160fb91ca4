/**
 * A command that fixes a problem, as a program and its arguments. The command needs no shell, and works from any
 * folder.
 */
export type Remedy = string[];

/** Quotes one argument for a POSIX shell, if it needs quotes. */
export function forShell(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** A command as a message shows it, ready to be pasted into a shell. */
export function quoted(command: Remedy): string {
  return `\`${command.map(forShell).join(" ")}\``;
}

/**
 * Returns the arguments for a flag and its value. A value that starts with `-` is joined to the flag with `=`, so that
 * the parser does not read the value as another flag.
 */
export function flagWith(flag: string, value: string): string[] {
  return value.startsWith("-") ? [`${flag}=${value}`] : [flag, value];
}

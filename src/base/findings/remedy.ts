/** A program and its arguments, which need no shell and work from any folder. */
export type Remedy = string[];

export function forShell(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** A command as a message shows it, ready to be pasted into a shell. */
export function quoted(command: Remedy): string {
  return `\`${command.map(forShell).join(" ")}\``;
}

/** A flag with its value. A value that starts with a dash would pass for another flag if it stood alone. */
export function flagWith(flag: string, value: string): string[] {
  return value.startsWith("-") ? [`${flag}=${value}`] : [flag, value];
}

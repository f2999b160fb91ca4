/** How a run gets the passphrase of protected key files, and what the passphrase has opened so far. */
export interface PassphraseSource {
  /** The passphrase, if a file, a variable or the caller has given it. */
  given: string | undefined;
  /** Set if `given` is the value of GITBALE_PASSPHRASE. */
  isFromEnvironment: boolean;
  /**
   * Asks the user for the passphrase, and returns `undefined` if there is no terminal. Only the command line sets this
   * function, and only on its first thread.
   */
  ask?: (prompt: string) => Promise<string | undefined>;
  /**
   * The text of each key file that was tried, by the SHA-256 of the file's bytes, or `null` if the passphrase did not
   * open the file. Each try costs a second by design, so all jobs and threads of a run share the results.
   */
  opened: Map<string, string | null>;
}

export const PASSPHRASE_VARIABLE = "GITBALE_PASSPHRASE";

/** `passphrase` is what a file or the caller has given, and `variable` is the value of GITBALE_PASSPHRASE. */
export function passphraseSourceOf(passphrase: unknown, variable: string | undefined): PassphraseSource {
  const isFromEnvironment = typeof passphrase !== "string";
  return {
    given: (isFromEnvironment ? variable : passphrase) || undefined,
    isFromEnvironment,
    opened: new Map(),
  };
}

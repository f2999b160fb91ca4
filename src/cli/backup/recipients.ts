import { GitbaleError } from "../../base/core/errors.js";
import { nodeFs } from "../../base/fs/file-system.js";
import { readTypedLines } from "../../base/fs/typed-text.js";

/** The public keys of `--recipient` and of each `--recipients-file`. Call it once, as a file may be a pipe. */
export function recipientsOf(flags: {
  recipient?: string[];
  "recipients-file"?: string[];
}): string[] | undefined {
  const files = flags["recipients-file"];
  return files ? [...(flags.recipient ?? []), ...files.flatMap(publicKeysIn)] : flags.recipient;
}

function publicKeysIn(path: string): string[] {
  const keys = readTypedLines(nodeFs, path);
  // An empty file must not lead to a backup in the clear. The message quotes no line, as the file may hold a secret.
  if (keys.length > 0 && keys.every((key) => /^age1\S+$/.test(key))) return keys;
  const problem = keys.some((key) => /SECRET-KEY/i.test(key))
    ? "holds a secret key; its public key stands in a comment there"
    : "must hold age public keys and nothing else, each a line that starts with age1";
  throw new GitbaleError("USAGE", `${path} ${problem}`);
}

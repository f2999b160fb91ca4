/** A key file under a passphrase, in the form that `age -p` writes and `age -d` opens. */
import { GitbaleError } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import { typedLinesOf } from "../../base/fs/typed-text.js";

const BINARY_START = "age-encryption.org/v1\n-> scrypt ";
const ARMOR_START = "-----BEGIN AGE ENCRYPTED FILE-----";

/** The size limit for a protected key file. It leaves room for hundreds of keys. */
export const LARGEST_KEY_FILE = 256 * KiB;

export interface ProtectedKeyFile {
  /** The file's path or URL, for messages. */
  label: string;
  bytes: Buffer;
}

const isBinary = ({ bytes }: ProtectedKeyFile): boolean =>
  bytes.toString("latin1", 0, BINARY_START.length) === BINARY_START;

/** The file's text with plain line ends. An armored key may have been printed, pasted or saved on Windows. */
const armorOf = ({ bytes, label }: ProtectedKeyFile): string =>
  typedLinesOf(bytes, label)
    .map((line) => line.trim())
    .filter(Boolean)
    .join("\n");

export function isProtected(file: ProtectedKeyFile): boolean {
  return isBinary(file) || armorOf(file).startsWith(ARMOR_START);
}

/**
 * Whether a store's key file has the form that `protect` gives it. The check needs no passphrase, and shows a file that
 * is empty, cut short or overwritten. A changed letter shows only when the file is opened.
 */
export async function looksWhole(file: ProtectedKeyFile): Promise<boolean> {
  const { armor } = await import("age-encryption");
  try {
    return isBinary(file) || isBinary({ ...file, bytes: Buffer.from(armor.decode(armorOf(file))) });
  } catch {
    return false;
  }
}

/** Encrypts the text of a key file. The result is armored, so that it can be printed or kept in a password manager. */
export async function protect(text: string, passphrase: string): Promise<Buffer> {
  const { Encrypter, armor } = await import("age-encryption");
  const encrypter = new Encrypter();
  encrypter.setPassphrase(passphrase);
  return Buffer.from(armor.encode(await encrypter.encrypt(text)));
}

/**
 * Returns the text of a protected key file, or `null` if the passphrase does not open the file. age cannot always tell
 * a damaged file from a wrong passphrase, so both give `null`.
 */
export async function unprotect(file: ProtectedKeyFile, passphrase: string): Promise<string | null> {
  const { Decrypter, armor } = await import("age-encryption");
  const decrypter = new Decrypter();
  decrypter.addPassphrase(passphrase);
  try {
    const plain = await decrypter.decrypt(isBinary(file) ? file.bytes : armor.decode(armorOf(file)));
    return typedLinesOf(Buffer.from(plain), file.label).join("\n");
  } catch (error) {
    if (error instanceof RangeError)
      throw new GitbaleError("LIMIT", `there is too little memory to open ${file.label}`, { cause: error });
    return null;
  }
}

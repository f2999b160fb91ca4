/** Takes passwords and tokens out of what is stored in the clear. */
import { decodeText, encodeText } from "../../../base/core/byte-text.js";
import { hasCode } from "../../../base/core/errors.js";
import { editConfig } from "../../../format/config/config-editing.js";
import type { ConfigEntry } from "../../../format/config/config-syntax.js";

const SECRET_KEY =
  /^http\.(.*\.)?extraheader$|[.-]?(password|passwd|smtppass|token|secret|apikey)$|^imap\.pass$/s;

/**
 * Removes passwords and tokens from URLs. An HTTP or FTP URL loses its user name too, as a token is often given as
 * the user name.
 */
function scrubUrls(text: string): string {
  return text
    .replace(/\b((?:http|ftp)s?:\/\/)[^\s/"]*@/gi, "$1")
    .replace(/(:\/\/[^\s/:@"]*):[^\s/"]*@/g, "$1@")
    .replace(/([?&](?:\w*token|password)=)[^\s&"]+/gi, "$1");
}

/** Removes passwords and tokens from the URLs in a file such as a reflog. */
export function scrubBytes(bytes: Buffer): Buffer {
  return bytes.includes("://") ? encodeText(scrubUrls(decodeText(bytes))) : bytes;
}

/**
 * Returns a config file's text without its secrets, and the names of the settings that had a secret. Text that does not
 * parse as config loses only the secrets in its URLs.
 */
export function scrubConfig(text: string): { text: string; keys: string[] } {
  const keys = new Set<string>();
  const scrubEntry = ({ key, value }: ConfigEntry): string | null | undefined => {
    const isSecret =
      SECRET_KEY.test(key) || (/^credential\..*helper$/s.test(key) && /password=/.test(value ?? ""));
    // A proxy may be given with no scheme.
    const bare = /\.proxy$/.test(key) ? value?.replace(/^[^/]*@/, "") : value;
    const clean = isSecret && value ? null : scrubUrls(bare ?? "");
    if (scrubUrls(key) !== key || clean !== (value ?? "")) keys.add(scrubUrls(key));
    return clean === (value ?? "") ? undefined : clean;
  };
  let edited = text;
  try {
    edited = editConfig(text, "", scrubEntry);
  } catch (error) {
    if (!hasCode(error, "DAMAGED")) throw error;
  }
  // URLs with secrets may remain in section names and comments.
  const scrubbed = scrubUrls(edited);
  if (scrubbed !== edited && keys.size === 0) keys.add("a URL");
  return { text: scrubbed, keys: [...keys].reverse() };
}

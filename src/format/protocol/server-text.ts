import { oneLine } from "../../base/core/format.js";
import { hideSecrets } from "../../base/core/secrets.js";

const LONGEST_QUOTE = 400;

/** Makes text from a server fit for a message: one short line, with no secret and no terminal control characters. */
export function quoteServer(text: string): string {
  const shown = hideSecrets(text)
    .trim()
    .replace(/\s*[\r\n]\s*/g, " / ");
  return oneLine(shown.length > LONGEST_QUOTE ? `${shown.slice(0, LONGEST_QUOTE)}…` : shown);
}

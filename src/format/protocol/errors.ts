import { GitbaleError } from "../../base/core/errors.js";
import { quoteServer } from "./server-text.js";

/** A failure that may go away on a retry, such as a dropped connection. It does not mean that the repository is bad. */
export class TransientError extends GitbaleError {
  constructor(message: string) {
    super("IO", message);
  }
}

/** The server refused to send an object whose id it had advertised. */
export class WantRefused extends GitbaleError {
  readonly id: string | undefined;

  constructor(said: string, id: string | undefined) {
    super(
      "CHANGED",
      `a ref was rewritten while it was fetched, or is broken on the server; try again (${said})`,
    );
    this.id = id;
  }
}

export function protocolError(what: string, sent?: string): GitbaleError {
  const quote = sent === undefined ? "" : `: "${quoteServer(sent)}"`;
  return new GitbaleError(
    "UNSUPPORTED",
    `the server does not follow Git's protocol. It sent ${what}${quote}`,
  );
}

/**
 * Turns a server's fatal message into an error. The protocol has no error codes, so this matches the known wordings.
 */
export function serverError(text: string): GitbaleError {
  const said = `the server says: ${quoteServer(text)}`;
  if (/not our ref|want \w+ not valid|invalid sha/i.test(text))
    return new WantRefused(said, /\b[0-9a-f]{40,64}\b/.exec(text)?.[0]);
  if (
    /not appear to be a git repo|not found|not be found|not exported|does not exist|no such repo|cannot find repo/i.test(
      text,
    )
  )
    return new GitbaleError("NOT_FOUND", said);
  if (/denied|not (authori[sz]ed|allowed|permitted)|forbidden|disabled/i.test(text))
    return new GitbaleError("REFUSED", said);
  return new TransientError(said);
}

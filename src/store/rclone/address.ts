import { GitbaleError } from "../../base/core/errors.js";
import { keepSecret } from "../../base/core/secrets.js";

const PREFIX = "rclone:";

/** A remote's name, or a colon and a type of remote. rclone would take anything else for a local path. */
const NAME = /:\w+|[\p{L}\p{N}_.+@][\p{L}\p{N}_.+@ -]*/u;
/** One option of a connection string, such as `,vendor=other` or `,url='http://nas'`. */
const OPTION = /,[\w-]+(?:=(?:'(?:[^']|'')*'|"(?:[^"]|"")*"|[^,:]*))?/;
const ADDRESS = new RegExp(`^(${NAME.source})((?:${OPTION.source})*):(.*)$`, "u");

const SECRET_OPTION =
  /,([\w-]*(?:pass(?:word|phrase)?2?|secret|token|key(?:_base64)?|pem|credentials|sas_url|connection_string|headers|cookies|2fa))=/i;
/** A URL with a password before its host, or with a query, which may be a token or a signature. */
const URL_WITH_LOGIN = /\/\/([^/@]*:[^/@]*@|[^'"]*\?[^'"]*=)/;

export interface RcloneAddress {
  /** The remote with any options and its colon, such as `nas:`. */
  remote: string;
  /** The store's folder on the remote, with no slash at its end unless it is `/`. */
  path: string;
}

export function parseRcloneAddress(location: string): RcloneAddress {
  const text = location.slice(PREFIX.length);
  refuseSecrets(text);
  const [, name, options, path] = ADDRESS.exec(text) ?? [];
  const isDrive = process.platform === "win32" && name?.length === 1;
  if (name === undefined || isDrive)
    throw new GitbaleError(
      "USAGE",
      "an rclone store is written rclone:REMOTE:path, with a remote that `rclone listremotes` shows",
    );
  // rclone serves a file under `/[remote]/path`, and has no way to escape the bracket.
  if (options.includes("]"))
    throw new GitbaleError(
      "USAGE",
      "an option with ] in it must go into rclone's config, and not into the store's address",
    );
  return { remote: `${name}${options}:`, path: path.replace(/(?<=.)\/+(?=\/|$)/g, "") };
}

/** A store's address shows in the list of processes, in reports and advice, and in a queue, so it must hold no secret. */
function refuseSecrets(text: string): void {
  const [, type, name] = /^(?::(\w+)|([^:,]+)),/.exec(text) ?? [];
  const option = SECRET_OPTION.exec(text)?.[1] ?? (URL_WITH_LOGIN.test(text) ? "url" : undefined);
  if (!(type ?? name) || !option) return;
  keepSecret(text);
  const variable = `RCLONE_${type ?? `CONFIG_${name}`}_${option.replaceAll("-", "_")}`.toUpperCase();
  throw new GitbaleError(
    "USAGE",
    `the store's address holds a secret in '${option}', which other users and gitbale's reports would show; put it into rclone's config, or into the variable ${variable}`,
  );
}

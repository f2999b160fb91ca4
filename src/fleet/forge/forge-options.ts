/** The options with which a restore or a drill reaches a forge. This file loads none of the code for forges. */
import { ofType, text } from "../../base/jobs/options.js";
import { TOKEN_OPTIONS } from "../../network/forges/token-options.js";

export const FORGE_LOGIN = {
  /** The software that the forge runs. Needed unless the host is well known, such as github.com. */
  forgeKind: ofType<"github" | "gitlab" | "gitea">(),
  ...TOKEN_OPTIONS,
};

export const FORGE_RESTORE = {
  ...FORGE_LOGIN,
  /** The `HOST:PORT` at which Gitea's importer can reach gitbale. Default: a free port on the address that leads to the forge. */
  listen: text,
};

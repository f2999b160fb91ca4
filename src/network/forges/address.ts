/** Reads the URL that names a forge, or one owner on it. */
import { GitbaleError } from "../../base/core/errors.js";
import type { ForgeKindName } from "../../format/forge/settings.js";
import { withoutSecrets } from "../settings/remote-url.js";
import { GITEA } from "./gitea.js";
import { GITHUB } from "./github.js";
import { GITLAB } from "./gitlab.js";
import type { ForgeKind } from "./kind.js";
import { isPublicService, kindOfService } from "./services.js";

export const KINDS: Record<ForgeKindName, ForgeKind> = { github: GITHUB, gitlab: GITLAB, gitea: GITEA };

/** A URL split into the forge's own address, with a trailing slash, and an owner's path. */
export interface ForgePlace {
  base: string;
  /** Empty for the whole forge. */
  owner: string;
}

export interface ForgeAddress {
  /** The URL with no trailing slash. */
  url: string;
  origin: string;
  kind: ForgeKind;
  /**
   * The ways to read the URL, with the whole forge last. In `https://host/a/b`, `a` may be the path at which the forge
   * is installed, or a GitLab group. Only a request shows which.
   */
  places: ForgePlace[];
}

export function parseForgeAddress(typed: string, kindName: string | undefined): ForgeAddress {
  if (!/^https?:\/\//i.test(typed) || !URL.canParse(typed) || /[@?#]/.test(typed))
    throw new GitbaleError(
      "USAGE",
      `'${withoutSecrets(typed).replace(/(?<=\/\/).*@/s, "")}' is not like https://github.com/OWNER, with no more than that; a token goes in GITBALE_FORGE_TOKEN`,
    );
  const url = new URL(typed);
  const kind = Object.values(KINDS).find(({ name }) => name === (kindName ?? kindOfService(typed)));
  if (!kind)
    throw new GitbaleError(
      "USAGE",
      `say what ${url.host} runs with --forge-kind github, gitlab or gitea (which is also for Forgejo)`,
    );
  const origin = url.origin.replace("//www.github.com", "//github.com");
  const segments = url.pathname.split("/").filter(Boolean);
  const places = [...segments.keys(), segments.length]
    .filter((depth) => kind.hasSubgroups || depth >= segments.length - 1)
    .filter((depth) => depth === 0 || !isPublicService(typed))
    .map((depth) => ({
      base: [origin, ...segments.slice(0, depth), ""].join("/"),
      owner: segments.slice(depth).join("/"),
    }));
  if (places.length === 0)
    throw new GitbaleError("USAGE", `'${typed}' names more than an owner on ${url.host}`);
  return { url: [origin, ...segments].join("/"), origin, kind, places };
}

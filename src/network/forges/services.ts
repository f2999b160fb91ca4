import type { ForgeKindName } from "../../format/forge/settings.js";

/** The hosting services that anyone can join, with the software that each runs. */
const PUBLIC_SERVICES: [RegExp, ForgeKindName][] = [
  [/^((www\.)?github\.com|[^.]+\.ghe\.com)$/, "github"],
  [/^gitlab\.com$/, "gitlab"],
  [/^(gitea\.com|codeberg\.org)$/, "gitea"],
];

/** The software of the hosting service that a URL is on, or `undefined` for any other host. */
export function kindOfService(url: string): ForgeKindName | undefined {
  const hostname = URL.canParse(url) ? new URL(url).hostname.replace(/\.$/, "") : "";
  return PUBLIC_SERVICES.find(([host]) => host.test(hostname))?.[1];
}

/** Whether a URL is on a hosting service such as github.com, where anyone may have taken any user name. */
export function isPublicService(url: string): boolean {
  return kindOfService(url) !== undefined;
}

/** Works out the path that each project has on the forge that a URL names. */
import { groupBy } from "../../base/core/grouping.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { isPublicService } from "../../network/forges/services.js";
import { sha256 } from "../../store/records/manifest.js";
import type { Project, ProjectFailure } from "./find-projects.js";

export interface Placed extends Project {
  /** The path on the new forge. */
  target: string;
  /** Set if a newer project has the path that this project had. */
  isDisplaced: boolean;
}

/**
 * Why a user name on this forge may belong to someone else than on the forge that a project was saved from. Returns
 * `undefined` if the names can be trusted.
 */
export function whyStrangers({ settings }: Project, { kind, base }: ForgeClient): string | undefined {
  if (!settings) return "its snapshot has no record of its forge";
  if (isPublicService(base)) return "this is a public hosting service";
  if (settings.kind !== kind.name) return "this is another kind of forge";
  return isPublicService(settings.forge) ? "it comes from a public hosting service" : undefined;
}

/** Every forge allows these characters in a name. */
const safe = (name: string): string => name.replace(/[^\w.-]/g, "-");

/**
 * A project keeps its path, or goes below `owner` if the URL names one. A forge without subgroups gets `team/sub-tools`
 * for `team/sub/tools`. If projects of several owners want one path, each gets its former owner into its name.
 */
export function placeProjects(
  projects: Project[],
  { kind }: ForgeClient,
  owner: string,
): { placed: Placed[]; failures: ProjectFailure[] } {
  const pathOf = ({ path }: Project, withFormerOwner: boolean): string => {
    const segments = path.split("/").map(safe);
    const top = segments.length > 1 ? segments.shift() : undefined;
    if (withFormerOwner && owner && top && top.toLowerCase() !== owner.toLowerCase())
      segments[0] = `${top}-${segments[0]}`;
    return `${owner || top}/${segments.join(kind.hasSubgroups ? "/" : "-")}`;
  };
  const hasOwner = ({ path }: Project): boolean => owner !== "" || path.includes("/");
  const plain = groupBy(projects.filter(hasOwner), (project) => pathOf(project, false).toLowerCase());
  const wanted = [...plain.values()].flatMap((rivals) => {
    const hasSeveralOwners = new Set(rivals.map(({ path }) => path.split("/")[0].toLowerCase())).size > 1;
    return rivals.map((project) => ({ ...project, target: pathOf(project, hasSeveralOwners) }));
  });
  const placed = [...groupBy(wanted, ({ target }) => target.toLowerCase()).values()].flatMap((rivals) =>
    rivals
      .sort((a, b) => Date.parse(b.main.manifest.time) - Date.parse(a.main.manifest.time))
      .map((project, i) => ({
        ...project,
        isDisplaced: i > 0,
        target: i === 0 ? project.target : `${project.target}-${sha256(project.name).slice(0, 6)}`,
      })),
  );
  const message = "its name has no owner in it; give the URL of an owner on the forge";
  return {
    placed: placed.sort((a, b) => (a.name < b.name ? -1 : 1)),
    failures: projects
      .filter((project) => !hasOwner(project))
      .map(({ name }) => ({ name, code: "REFUSED", message })),
  };
}

import * as v from "valibot";

const FORGE_KINDS = ["github", "gitlab", "gitea"] as const;
export type ForgeKindName = (typeof FORGE_KINDS)[number];

/** From the narrowest to the widest. "internal" means every account of the forge, and Gitea calls that "limited". */
export const VISIBILITIES = ["private", "internal", "public"] as const;
export type Visibility = (typeof VISIBILITIES)[number];

/** The user, organisation or GitLab group that holds a repository. */
export interface OwnerSettings {
  /** Absent if the token was not allowed to ask. */
  type?: "user" | "organisation";
  visibility: Visibility;
  fullName?: string;
  description?: string;
}

/** What a forge's listing says about a repository. */
export interface RepositorySettings {
  /** The forge's id for the repository, which a rename does not change. */
  id: string;
  /** The repository's path, with its owner, such as `team/tools`. */
  path: string;
  /** When the repository was made. A rebuilt forge may give a repository its old id, but not its old time. */
  created?: string;
  /** On Gitea, a "public" repository is visible only to those who may see its owner. */
  visibility: Visibility;
  defaultBranch?: string;
  description: string;
  website?: string;
  topics: string[];
  isArchived: boolean;
  isFork: boolean;
  /** For a fork, the path of the repository that it was forked from, if the forge says. */
  parent?: string;
  /** Whether the forge's own issue tracker, pull requests and wiki are switched on. */
  hasIssues: boolean;
  hasPulls: boolean;
  hasWiki: boolean;
  owner: OwnerSettings;
  /** Further settings, such as the allowed ways to merge, under the names that the forge's API gives them. */
  details: Record<string, unknown>;
}

/** A repository's settings with the forge that they come from, as a snapshot records them. */
export interface ForgeSettings extends RepositorySettings {
  kind: ForgeKindName;
  /** The forge's address, with a trailing slash. */
  forge: string;
  /** Set if the forge shows nothing, not even a public repository, to someone who is not logged in. */
  needsLogin?: boolean;
  /** Set if the snapshot is of the repository's wiki. */
  isWiki?: boolean;
}

const optionalText = v.optional(v.string());

export const forgeSettingsSchema: v.GenericSchema<ForgeSettings> = v.object({
  kind: v.picklist(FORGE_KINDS),
  forge: v.string(),
  needsLogin: v.optional(v.boolean()),
  isWiki: v.optional(v.boolean()),
  id: v.string(),
  path: v.string(),
  created: optionalText,
  visibility: v.picklist(VISIBILITIES),
  defaultBranch: optionalText,
  description: v.string(),
  website: optionalText,
  topics: v.array(v.string()),
  isArchived: v.boolean(),
  isFork: v.boolean(),
  parent: optionalText,
  hasIssues: v.boolean(),
  hasPulls: v.boolean(),
  hasWiki: v.boolean(),
  owner: v.object({
    type: v.optional(v.picklist(["user", "organisation"])),
    visibility: v.picklist(VISIBILITIES),
    fullName: optionalText,
    description: optionalText,
  }),
  details: v.record(v.string(), v.unknown()),
});

/** The owner's part of a repository's path: `team/sub` for `team/sub/tools`. */
export function ownerOfPath(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

/** The last part of a repository's path: `tools` for `team/sub/tools`. */
export function nameOfPath(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

/** A forge stays the same forge when its address changes from `http:` to `https:`. */
export function withoutScheme(address: string): string {
  return address.replace(/^\w+:/, "");
}

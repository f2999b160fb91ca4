/** Makes and changes repositories on a forge, for a restore. */
import type { HashName } from "../../base/bytes/hash.js";
import type {
  Attachment,
  Collaborator,
  Label,
  Milestone,
  Protection,
  Release,
  Team,
} from "../../format/forge/metadata.js";
import type { OwnerSettings, RepositorySettings, Visibility } from "../../format/forge/settings.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import type { RequestBody } from "../../network/transport/connection.js";

export interface Account {
  id: number;
  name: string;
}

/** An owner that the forge has. */
export interface FoundOwner {
  type: "user" | "organisation";
  visibility: Visibility;
  /** Set if a setting of the organisation may let each of its members read all its repositories. */
  sharesAll?: boolean;
}

export interface NewRepository {
  /** Whose repository it is: an organisation's or group's, that of the token's own user, or another user's. */
  owner: "organisation" | "self" | "user";
  description: string;
  hash: HashName;
  defaultBranch: string | undefined;
}

/** The settings that end a restore. `details` is empty unless it comes from the same kind of forge. */
export type FinalSettings = Pick<
  RepositorySettings,
  "description" | "website" | "topics" | "hasIssues" | "hasPulls" | "hasWiki" | "details" | "isArchived"
> & { isPublic: boolean; isSameKind: boolean };

/** The users and teams that a protection rule may name: those that have their access on the new forge. */
export interface Grantees {
  users: ReadonlySet<string>;
  teams: ReadonlySet<string>;
}

/**
 * A writer only makes what it is told to. The restore reads the forge first, so it never asks for something twice.
 * A path names a repository with its owner, such as `team/tools`.
 */
export interface Writer {
  /** Set if the forge protects a branch by itself. `protect` then replaces a rule that exists. */
  readonly protectsByItself?: boolean;
  /** The account of the token. */
  currentUser(): Promise<Account & { isAdmin: boolean }>;
  /** Finds a person's account, and never an organisation. */
  findAccount(name: string): Promise<Account | undefined>;
  findOwner(path: string): Promise<FoundOwner | undefined>;
  /** Whether the account belongs to the organisation or group. */
  isMember(owner: string, account: Account): Promise<boolean>;
  /** Makes an organisation, or a group whose parent group exists. */
  createOwner(path: string, settings: OwnerSettings): Promise<void>;

  /** Finds the repository at exactly this path. A repository that used to be there, and was renamed, does not count. */
  findRepository(path: string): Promise<ForgeRepository | undefined>;
  /** Makes an empty, private repository that takes a wiki, LFS files and releases. A push to it must start no CI job. */
  createRepository(path: string, repository: NewRepository): Promise<void>;
  /** Makes a repository that exists like one from `createRepository`, with this description. */
  adopt(path: string, description: string): Promise<void>;
  setDefaultBranch(path: string, branch: string): Promise<void>;
  /** Makes a wiki's first page, with this title, on a forge that takes no push to a wiki without pages. */
  startWiki?(path: string, title: string): Promise<void>;
  /**
   * Sets the final settings, and switches CI on again if `isSameKind`. The description must change no sooner than any other setting,
   * since the old description marks the restore as unfinished.
   */
  finish(path: string, settings: FinalSettings): Promise<void>;

  createLabel(path: string, label: Label): Promise<void>;
  createMilestone(path: string, milestone: Milestone): Promise<void>;
  /** Makes a release without its files. Its tag has been pushed, unless the release is a draft. */
  createRelease(path: string, release: Release): Promise<void>;
  /**
   * Adds a file to a release as the forge's reader gives it. `body` is absent for a link to a file elsewhere, which a
   * forge without such links refuses.
   */
  addReleaseFile(
    path: string,
    release: Release,
    file: Attachment,
    body: RequestBody | undefined,
  ): Promise<void>;

  /** The records that these four methods get come from the same kind of forge. */
  addCollaborator(path: string, collaborator: Collaborator, account: Account): Promise<void>;
  createTeam(owner: string, team: Team): Promise<void>;
  addTeamMember(owner: string, team: Team, account: Account): Promise<void>;
  addTeamRepository(owner: string, team: Team, path: string): Promise<void>;

  /**
   * Adds a protection rule. `rule.raw` is absent unless the rule comes from the same kind of forge. Anyone whom the
   * rule names and `grantees` lacks is left out, in a way that never lets more people through.
   */
  protect(path: string, rule: Protection, grantees: Grantees): Promise<void>;
}

/** Reads a repository's issues, releases and access rules from a forge, in the common form of `format/forge`. */
import type {
  Attachment,
  Collaborator,
  Issue,
  IssueKey,
  IssueType,
  Label,
  Milestone,
  Protection,
  Release,
  Team,
} from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import type { HttpResponse } from "../../network/transport/http-request.js";

/** How many issues are read from a forge at the same time. */
export const REQUESTS_AT_ONCE = 4;

/** The parts of a repository's metadata that a token may be allowed to read, or not. */
export type Section =
  | "issues"
  | "pull requests"
  | "labels"
  | "milestones"
  | "releases"
  | "protection"
  | "collaborators"
  | "teams"
  | "attachments";

/** An issue or a pull request that one of the forge's lists has named. */
export interface ListedIssue extends IssueKey {
  /** When the issue, or the comment that the list was about, last changed. */
  updated: string;
  /** The list's JSON for the issue, if that spares `Reader.issue` a request. */
  entry?: unknown;
}

export interface IssueList {
  /**
   * The types of which the list has every item. Empty for a list of comments, which only points to issues whose own
   * time may not show the change.
   */
  types: IssueType[];
  items: AsyncIterable<ListedIssue>;
}

/**
 * A method throws an `HttpError` with the status 401, 403 or 404 if the token may not read its section. A feature that
 * is switched off, or that the forge's edition lacks, gives an empty list instead. The same data must give the same
 * records every time, in the same order, or an unchanged repository would seem to change every night.
 */
export interface Reader {
  /** For how many milliseconds after an issue's time of change it may change again, without that time moving. */
  readonly clockSlack: number;
  /** What the forge hides from this token without any error, a sentence each. Each sentence names the missing right. */
  readonly blindSpots: string[];
  labels(): Promise<Label[]>;
  milestones(): Promise<Milestone[]>;
  releases(): AsyncIterable<Release>;
  protection(): Promise<Protection[]>;
  collaborators(): Promise<Collaborator[]>;
  /**
   * The lists that together name every issue and pull request, or with `since` those that have changed at or after that
   * time. No list covers a type that is switched off.
   */
  lists(since?: Date): IssueList[];
  /** Says which issues will be read next, so that a reader can fetch their comments in bulk if that is cheaper. */
  expect?(issues: Iterable<IssueKey & Pick<ListedIssue, "entry">>): Promise<void>;
  /** Reads an issue or pull request with all its posts. Returns `undefined` if the repository no longer has it. */
  issue(key: IssueKey & Pick<ListedIssue, "entry">): Promise<Issue | undefined>;
  /** Downloads a file that this reader has named. See `ForgeClient.download` for `take`. */
  download<T>(file: Attachment, take: (response: HttpResponse) => Promise<T>): Promise<T>;
}

/** A team of an organisation, with the repositories that it has access to. */
export interface OwnerTeam {
  /** `permission` is what the team gets on a repository by default. */
  team: Team;
  /** The team's permission on the repository at `path`, or `undefined` if the team has no access to it. */
  permissionOn(path: string): string | undefined;
}

/** How to read one kind of forge. */
export interface Reading {
  /** The right that a token needs for each section. It ends the sentence "The token needs …". */
  rights: Record<Section, string>;
  reader(client: ForgeClient, repository: ForgeRepository): Reader;
  /** The teams that can have access to the repositories of the organisation or group `owner`. Errors are as in `Reader`. */
  teams(client: ForgeClient, owner: string): Promise<OwnerTeam[]>;
}

/** The paths in a commit of a repository's metadata. */
import {
  collaboratorSchema,
  type IssueKey,
  type IssueType,
  labelSchema,
  milestoneSchema,
  protectionSchema,
  teamSchema,
} from "../../format/forge/metadata.js";
import { sha256 } from "../../store/records/manifest.js";

export const BRANCH = "refs/heads/main";

/** The sections that are one list each, in a file named after the section, with the schema of their items. */
export const LISTS = {
  labels: labelSchema,
  milestones: milestoneSchema,
  protection: protectionSchema,
  collaborators: collaboratorSchema,
  teams: teamSchema,
};

export type ListName = keyof typeof LISTS;

export const SETTINGS = "repository";
export const RELEASES = "releases";
export const FILES = "files";
const UNREAD = "unread";

/** How many issues share a folder. A changed issue then changes only small trees. */
const PER_FOLDER = 100;

/**
 * An issue, a pull request, a release or a list is a record. Its stem, such as `issues/1200/1234`, gives the paths of
 * all that belongs to it.
 */
export function stemOfIssue({ type, number }: IssueKey): string {
  return `${type}s/${number - (number % PER_FOLDER)}/${number}`;
}

/** GitLab's id for a release is its tag. Only a digest of that is used, as the cache holds paths in the clear. */
export function stemOfRelease(id: string): string {
  return `${RELEASES}/${/^\d{1,20}$/.test(id) ? id : shortDigest(id)}`;
}

export const jsonOf = (stem: string): string => `${stem}.json`;

/** The folder with the LFS pointers of a record's attachments. */
export const filesOf = (stem: string): string => `${FILES}/${stem}`;

export const attachmentOf = (stem: string, id: string): string => `${filesOf(stem)}/${shortDigest(id)}`;

/** An empty file at this path says that an issue's JSON is missing, outdated, or lacks an attachment. */
export const unreadMarkOf = (stem: string): string => `${UNREAD}/${stem}`;

/** The stem of the record that a path belongs to. */
export function stemOfPath(path: string): string {
  if (path.startsWith(`${FILES}/`)) return path.slice(FILES.length + 1, path.lastIndexOf("/"));
  return path.startsWith(`${UNREAD}/`) ? path.slice(UNREAD.length + 1) : path.replace(/\.json$/, "");
}

/** Undoes `stemOfIssue`. Returns `undefined` for the stem of any other record. */
export function issueOfStem(stem: string): IssueKey | undefined {
  const [, type, number] = /^(issue|pull)s\/\d+\/(\d+)$/.exec(stem) ?? [];
  return type ? { type: type as IssueType, number: Number(number) } : undefined;
}

/** How a message names an issue or a pull request. */
export function nameOfIssue({ type, number }: IssueKey): string {
  return `${type === "pull" ? "pull request" : "issue"} ${number}`;
}

function shortDigest(text: string): string {
  return sha256(text).slice(0, 20);
}

/** What stays the same about a post when it is restored, and so lets a restored post be matched with its saved one. */
import type { Attachment, Issue, LineComment, Release, Review } from "../../format/forge/metadata.js";

/** Gitea keeps no fractions of a second. */
export function inSeconds(time: string | undefined): string | undefined {
  return time?.replace(/\.\d+Z$/, "Z");
}

/** The reviews that others can see, and that have a person as their author. */
export function publishedReviews({ pull }: Issue): Review[] {
  return pull?.reviews.filter(({ verdict, author }) => verdict !== "pending" && author !== "") ?? [];
}

/**
 * The reviews that say something themselves, and the comments on lines in an order of their own. A restore may group
 * those comments into other reviews.
 */
export function reviewPostsOf(issue: Issue): { reviews: Review[]; lines: LineComment[] } {
  const all = publishedReviews(issue);
  const order = ({ created, path, line }: LineComment): string =>
    `${inSeconds(created)} ${path} ${line || 1}`;
  return {
    reviews: all.filter(({ verdict, body }) => verdict !== "commented" || body !== ""),
    lines: all.flatMap(({ comments }) => comments).sort((a, b) => order(a).localeCompare(order(b), "en")),
  };
}

/** A link to an attachment on a Gitea. The group is the attachment's id. */
export const GITEA_LINK = /[^\s"'()<>[\]]{0,300}attachments\/([\da-f-]{36})/g;

/** Replaces the links to `files` in a text. A longer link goes first, as it may end in a shorter one. */
export function withLinks(text: string, files: Attachment[], linkTo: (file: Attachment) => string): string {
  return files
    .flatMap((file) => (file.links ?? []).map((link) => ({ link, file })))
    .sort((a, b) => b.link.length - a.link.length)
    .reduce((result, { link, file }) => result.replaceAll(link, () => linkTo(file)), text);
}

/** Tags are unique among published releases only. */
export function nameOfRelease({ tag, title, isDraft }: Release): string {
  return isDraft ? `draft release ${tag} (${title || tag})` : `release ${tag}`;
}

/** Adds what Gitea's importer leaves out, through the ordinary API. */
import {
  type Attachment,
  type Issue,
  type LineComment,
  type Post,
  postsOf,
  type Review,
} from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { commentIdOf } from "../gitea/records.js";
import { ownFieldsOfLabel, rootOf } from "../gitea/writer.js";
import { nameOfIssue } from "../history/layout.js";
import { GITEA_LINK, reviewPostsOf, withLinks } from "../projects/posts.js";
import type { Attempt } from "../shared/attempt.js";
import type { Reader } from "../shared/reader.js";
import type { ImportedProject } from "./gitea-answers.js";
import { OTHER_ENDING, uploadAttachment } from "./upload-attachment.js";

export type SavedProject = Pick<ImportedProject, "metadata" | "translation" | "accountOf">;

export class ImportGaps {
  /** The attachments whose names have got `OTHER_ENDING`. */
  readonly renamed: string[] = [];
  readonly #client: ForgeClient;
  readonly #root: string;
  readonly #project: SavedProject;
  readonly #attempt: Attempt;
  /** The new id of each file, by its saved id. */
  readonly #uuids = new Map<string, string>();
  /** The posts that link to files. In `text`, the links to the post's own files are the new ones. */
  readonly #linking: { subject: string; place: string; text: string; isChanged: boolean }[] = [];

  constructor(client: ForgeClient, path: string, project: SavedProject, attempt: Attempt) {
    this.#client = client;
    this.#root = rootOf(path);
    this.#project = project;
    this.#attempt = attempt;
  }

  /** Fills the gaps of a repository that has just been imported. A second call would add each attachment again. */
  async fill(reader: Reader): Promise<void> {
    const { metadata, translation } = this.#project;
    await this.#fillLabels(reader);
    await this.#fillMilestones(reader);
    await this.#findReleaseFiles(reader);
    const pins: { order: number; subject: string; path: string }[] = [];
    for (const key of metadata.saved.keys) {
      const issue = metadata.saved.issue(key);
      const number = translation.numberOf(key);
      const subject = nameOfIssue(key);
      const path = `${this.#root}/issues/${number}`;
      if (issue.due)
        await this.#change(`the due date of ${subject}`, "POST", `${path}/deadline`, { due_date: issue.due });
      const order = (issue.raw as { pin_order?: number } | undefined)?.pin_order;
      if (order) pins.push({ order, subject, path });
      const live = needsIds(issue) ? await reader.issue({ type: key.type, number }) : undefined;
      if (live) await this.#fillPosts(subject, issue, live);
    }
    for (const { subject, path } of pins.sort((a, b) => a.order - b.order))
      await this.#change(`the pin of ${subject}`, "POST", `${path}/pin`);
    await this.#relink();
  }

  #change(subject: string, method: "POST" | "PATCH", path: string, json?: object): Promise<boolean> {
    return this.#attempt(subject, () => this.#client.change(method, path, { json }));
  }

  async #fillLabels(reader: Reader): Promise<void> {
    const ids = new Map((await reader.labels()).map(({ name, id }) => [name, id]));
    for (const { name, raw } of this.#project.translation.allLabels()) {
      const json = ownFieldsOfLabel(raw);
      if (json.exclusive || json.is_archived)
        await this.#change(`the label ${name}`, "PATCH", `${this.#root}/labels/${ids.get(name)}`, json);
    }
  }

  /** The importer makes a milestone without a due date due in the year 9999. An edit that names no date clears that. */
  async #fillMilestones(reader: Reader): Promise<void> {
    for (const { id, title, due } of await reader.milestones())
      if (!due) await this.#change(`the milestone ${title}`, "PATCH", `${this.#root}/milestones/${id}`, {});
  }

  /** The importer has fetched the releases' files itself. */
  async #findReleaseFiles(reader: Reader): Promise<void> {
    const { metadata } = this.#project;
    const releases = metadata.saved.releases();
    if (releases.length === 0) return;
    for await (const live of reader.releases()) {
      const saved = releases.find(({ tag, title }) => tag === live.tag && title === live.title);
      if (!saved) continue;
      const uuids = new Map<Attachment, string>();
      for (const file of saved.attachments.filter(metadata.hasFile)) {
        const found = live.attachments.find(({ name, size }) => name === file.name && size === file.size);
        if (found) uuids.set(file, found.id);
      }
      this.#noteLinks(`the release ${saved.tag}`, `${this.#root}/releases/${live.id}`, saved, uuids);
    }
  }

  /** The imported posts are in the order of the saved ones, which gives each its new id. */
  async #fillPosts(subject: string, saved: Issue, live: Issue): Promise<void> {
    const commentAt = (id: string | undefined): string => `${this.#root}/issues/comments/${id}`;
    await this.#attach(subject, `${this.#root}/issues/${live.number}`, saved);
    if (saved.comments.length === live.comments.length)
      for (const [i, comment] of saved.comments.entries())
        await this.#attach(subject, commentAt(live.comments[i].id), comment);
    for (const { own, imported, commentId } of pairReviewPosts(saved, live)) {
      await this.#attach(subject, commentAt(commentId), own);
      // Gitea dismisses reviews only in an open pull request, and only there does a review decide anything.
      if ("verdict" in own && own.isDismissed && own.verdict !== "commented" && saved.state === "open") {
        const path = `${this.#root}/pulls/${live.number}/reviews/${imported.id}/dismissals`;
        await this.#change(`a dismissal in ${subject}`, "POST", path, {
          message: "Dismissed before the backup.",
        });
      }
    }
  }

  /** Uploads a post's attachments to its place in the API. */
  async #attach(subject: string, place: string, post: Post): Promise<void> {
    const { metadata } = this.#project;
    const uuids = new Map<Attachment, string>();
    for (const file of post.attachments.filter(metadata.hasFile))
      await this.#attempt(`the file ${file.name} of ${subject}`, () =>
        metadata.withFile(file, async (body) => {
          const { uuid, ending } = await uploadAttachment(this.#client, place, file.name, body);
          uuids.set(file, uuid);
          if (ending === OTHER_ENDING) this.renamed.push(`${file.name} of ${subject}`);
        }),
      );
    this.#noteLinks(subject, place, post, uuids);
  }

  /** `uuids` has the new id of each of the post's own files. */
  #noteLinks(subject: string, place: string, { body }: Post, uuids: Map<Attachment, string>): void {
    for (const [{ id }, uuid] of uuids) this.#uuids.set(id, uuid);
    const text = withLinks(body, [...uuids.keys()], (file) => `/attachments/${uuids.get(file)}`);
    if (text.match(GITEA_LINK)) this.#linking.push({ subject, place, text, isChanged: text !== body });
  }

  /** Points the links in texts to the new files. A text may link to any other post's file, so this comes last. */
  async #relink(): Promise<void> {
    for (const { subject, place, text, isChanged } of this.#linking) {
      const body = text.replace(GITEA_LINK, (link, id) =>
        this.#uuids.has(id) ? `/attachments/${this.#uuids.get(id)}` : link,
      );
      if (isChanged || body !== text) await this.#change(`the links in ${subject}`, "PATCH", place, { body });
    }
  }
}

/** Whether an issue has a gap that takes the new ids of its posts to fill. */
function needsIds(issue: Issue): boolean {
  return (
    postsOf(issue).some(({ attachments, body }) => attachments.length > 0 || body.match(GITEA_LINK)) ||
    reviewPostsOf(issue).reviews.some(({ isDismissed }) => isDismissed)
  );
}

/** Pairs each saved review and comment on a line with its import. Gitea keeps its files and reactions under `commentId`. */
export function pairReviewPosts(
  saved: Issue,
  live: Issue,
): { own: Review | LineComment; imported: Post; commentId: string | undefined }[] {
  const [own, { reviews, lines }] = [reviewPostsOf(saved), reviewPostsOf(live)];
  if (own.reviews.length !== reviews.length || own.lines.length !== lines.length) return [];
  return [
    ...reviews.map((imported, i) => ({ own: own.reviews[i], imported, commentId: commentIdOf(imported) })),
    ...lines.map((imported, i) => ({ own: own.lines[i], imported, commentId: imported.id })),
  ];
}

/** Adds what Gitea's importer leaves out, through the ordinary API. */
import { type Attachment, type Issue, type Post, postsOf } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { assetSchema, commentIdOf, issueSchema } from "../gitea/records.js";
import { ownFieldsOfLabel, rootOf } from "../gitea/writer.js";
import { nameOfIssue } from "../history/layout.js";
import { reviewPostsOf, withLinks } from "../projects/posts.js";
import type { Attempt } from "../shared/attempt.js";
import { asFormData } from "../shared/form-data.js";
import type { Reader } from "../shared/reader.js";
import type { ImportedProject } from "./gitea-answers.js";

type Saved = Pick<ImportedProject, "metadata" | "translation" | "accountOf">;

export class Gaps {
  readonly #client: ForgeClient;
  readonly #root: string;
  readonly #project: Saved;
  readonly #attempt: Attempt;

  constructor(client: ForgeClient, path: string, project: Saved, attempt: Attempt) {
    this.#client = client;
    this.#root = rootOf(path);
    this.#project = project;
    this.#attempt = attempt;
  }

  /** Fills the gaps of a repository that has just been imported. A second call would add each attachment again. */
  async fill(reader: Reader): Promise<void> {
    const { metadata, translation } = this.#project;
    const labels = new Map((await reader.labels()).map(({ name, id }) => [name, id]));
    for (const { name, raw } of metadata.saved.list("labels") ?? []) {
      const json = ownFieldsOfLabel(raw);
      if (json.exclusive || json.is_archived)
        await this.#attempt(`the label ${name}`, () =>
          this.#client.change("PATCH", `${this.#root}/labels/${labels.get(name)}`, { json }),
        );
    }
    const releases = metadata.saved
      .releases()
      .filter(({ attachments }) => attachments.some(({ links }) => links));
    if (releases.length > 0)
      for await (const live of reader.releases()) {
        const saved = releases.find(({ tag, title }) => tag === live.tag && title === live.title);
        const files = saved?.attachments.filter(metadata.hasFile) ?? [];
        const uuidOf = (file: Attachment): string | undefined =>
          live.attachments.find(({ name, size }) => name === file.name && size === file.size)?.id;
        if (saved)
          await this.#relink(
            `the release ${saved.tag}`,
            `${this.#root}/releases/${live.id}`,
            saved,
            new Map(files.map((file) => [file, uuidOf(file)])),
          );
      }
    for (const key of metadata.saved.keys) {
      const issue = metadata.saved.issue(key);
      const number = translation.numberOf(key);
      const subject = nameOfIssue(key);
      const path = `${this.#root}/issues/${number}`;
      if (issue.due)
        await this.#attempt(`the due date of ${subject}`, () =>
          this.#client.change("POST", `${path}/deadline`, { json: { due_date: issue.due } }),
        );
      if ((issue.raw as { pin_order?: number } | undefined)?.pin_order)
        await this.#attempt(`the pin of ${subject}`, () => this.#client.change("POST", `${path}/pin`));
      const live = this.#needsIds(issue) ? await reader.issue({ type: key.type, number }) : undefined;
      if (live) await this.#fillPosts(subject, issue, live);
    }
  }

  #needsIds(issue: Issue): boolean {
    const { reviews, lines } = reviewPostsOf(issue);
    return (
      postsOf(issue).some(({ attachments }) => attachments.length > 0) ||
      [...reviews, ...lines].some(({ reactions }) => reactions.length > 0) ||
      reviews.some(({ isDismissed }) => isDismissed)
    );
  }

  /** The imported posts are in the order of the saved ones, which gives each its new id. */
  async #fillPosts(subject: string, saved: Issue, live: Issue): Promise<void> {
    const commentAt = (id: string | undefined): string => `${this.#root}/issues/comments/${id}`;
    await this.#attach(subject, `${this.#root}/issues/${live.number}`, saved);
    if (saved.comments.length === live.comments.length)
      for (const [i, comment] of saved.comments.entries())
        await this.#attach(subject, commentAt(live.comments[i].id), comment);
    const [own, imported] = [reviewPostsOf(saved), reviewPostsOf(live)];
    if (own.reviews.length !== imported.reviews.length || own.lines.length !== imported.lines.length) return;
    const places = [...imported.reviews.map(commentIdOf), ...imported.lines.map(({ id }) => id)].map(
      commentAt,
    );
    for (const [i, post] of [...own.reviews, ...own.lines].entries()) {
      await this.#attach(subject, places[i], post);
      for (const { author, content } of post.reactions.filter((reaction) =>
        this.#project.accountOf(reaction.author),
      ))
        await this.#attempt(`a reaction in ${subject}`, () =>
          this.#client.change("POST", `${places[i]}/reactions`, {
            json: { content },
            headers: { sudo: author },
          }),
        );
    }
    // Gitea dismisses reviews only in an open pull request, and only there does a review decide anything.
    for (const [i, { isDismissed }] of own.reviews.entries())
      if (isDismissed && saved.state === "open" && own.reviews[i].verdict !== "commented") {
        const path = `${this.#root}/pulls/${live.number}/reviews/${imported.reviews[i].id}/dismissals`;
        await this.#attempt(`a dismissal in ${subject}`, () =>
          this.#client.change("POST", path, { json: { message: "Dismissed before the backup." } }),
        );
      }
  }

  /** Uploads a post's attachments to its place in the API, and points the links in its text to them. */
  async #attach(subject: string, place: string, post: Post): Promise<void> {
    const { metadata } = this.#project;
    const uuids = new Map<Attachment, string | undefined>();
    for (const file of post.attachments.filter(metadata.hasFile))
      await this.#attempt(`the file ${file.name} of ${subject}`, () =>
        metadata.withFile(file, async (body) => {
          const target = `${place}/assets?name=${encodeURIComponent(file.name)}`;
          uuids.set(
            file,
            (
              await this.#client.change(
                "POST",
                target,
                asFormData("attachment", file.name, body),
                assetSchema,
              )
            ).uuid,
          );
        }),
      );
    await this.#relink(subject, place, post, uuids);
  }

  async #relink(
    subject: string,
    place: string,
    post: Post,
    uuids: Map<Attachment, string | undefined>,
  ): Promise<void> {
    const uploaded = [...uuids.keys()].filter((file) => uuids.get(file));
    const body = withLinks(post.body, uploaded, (file) => `/attachments/${uuids.get(file)}`);
    if (body !== post.body)
      await this.#attempt(`the links in ${subject}`, () =>
        this.#client.change("PATCH", place, { json: { body } }),
      );
  }

  /** Gives each issue those of its assignees that it lacks. Gitea takes only people who have access by now. */
  async assign(): Promise<void> {
    const { metadata, translation, accountOf } = this.#project;
    for (const key of metadata.saved.keys) {
      const { assignees, created } = metadata.saved.issue(key);
      const wanted = assignees.filter((name) => accountOf(name));
      const path = `${this.#root}/issues/${translation.numberOf(key)}`;
      const live = wanted.length > 0 ? (await this.#client.find(path, issueSchema))?.issue : undefined;
      const isSame = live && Math.abs(Date.parse(live.created) - Date.parse(created)) < 1000;
      if (!live || !isSame || wanted.every((name) => live.assignees.includes(name))) continue;
      const json = { assignees: [...new Set([...live.assignees, ...wanted])] };
      await this.#attempt(`the assignees of ${nameOfIssue(key)}`, () =>
        this.#client.change("PATCH", path, { json }),
      );
    }
  }
}

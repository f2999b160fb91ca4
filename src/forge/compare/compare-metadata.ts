/** Compares a repository's saved issues, releases and access rules with those that a forge has now. */
import type { Job } from "../../base/jobs/job.js";
import {
  type Attachment,
  type Issue,
  type Post,
  type Protection,
  postsOf,
  type Release,
  type Team,
} from "../../format/forge/metadata.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { mapAtOnce } from "../../store/backends/store.js";
import { type ListName, nameOfIssue, RELEASES } from "../history/layout.js";
import type { ListOf } from "../history/saved-metadata.js";
import type { OpenMetadata } from "../projects/open-project.js";
import { nameOfRelease } from "../projects/posts.js";
import { nameOfRule, type Translation } from "../projects/translation.js";
import { problemOf } from "../save/problems.js";
import { JsonSpool, type Spooled } from "../shared/json-spool.js";
import { REQUESTS_AT_ONCE, type Reader } from "../shared/reader.js";
import type { Differences } from "./differences.js";
import type { Expectation } from "./expectation.js";
import { issueFacts, labelFacts, milestoneFacts, protectionFacts, releaseFacts, type View } from "./facts.js";

interface SavedAndLive {
  metadata: OpenMetadata;
  translation: Translation;
  live: ForgeRepository;
  reader: Reader;
}

export class MetadataComparison {
  readonly #job: Job;
  readonly #metadata: OpenMetadata;
  readonly #translation: Translation;
  readonly #live: ForgeRepository;
  readonly #reader: Reader;
  readonly #expected: Expectation;
  readonly #differences: Differences;

  constructor(
    job: Job,
    { metadata, translation, live, reader }: SavedAndLive,
    expected: Expectation,
    differences: Differences,
  ) {
    this.#job = job;
    this.#metadata = metadata;
    this.#translation = translation;
    this.#live = live;
    this.#reader = reader;
    this.#expected = expected;
    this.#differences = differences;
  }

  /** A section that the token may not read counts as one difference, so that the other sections are still compared. */
  async #section(name: string, compare: () => Promise<void>): Promise<void> {
    await compare().catch((error) => {
      const { cause, message } = problemOf(error);
      if (cause !== "denied") throw error;
      this.#differences.addValue(`the ${name}`, "saved", `unreadable: ${message}`);
    });
  }

  async run(): Promise<void> {
    const [reader, translation] = [this.#reader, this.#translation];
    const { saved } = translation;
    const { hasIssues, hasAccess, hasAccount, isSameKind } = this.#expected;
    const list = async <N extends ListName>(
      name: N,
      compare: (records: ListOf<N>) => Promise<void>,
    ): Promise<void> => {
      const records = saved.list(name);
      if (records) await this.#section(name, () => compare(records));
    };
    await list("labels", async (own) => {
      // A restore gives a repository those of its organisation's labels that its issues use.
      const inherited = new Set(translation.allLabels().map(({ name }) => name));
      for (const { name } of own) inherited.delete(name);
      const live = (await reader.labels()).filter(({ name }) => !inherited.has(name));
      this.#differences.addRecords(own, live, ({ name }) => `label ${name}`, labelFacts);
    });
    await list("milestones", async (own) =>
      this.#differences.addRecords(
        own,
        await reader.milestones(),
        ({ title }) => `milestone ${title}`,
        milestoneFacts,
      ),
    );
    await list("protection", async () => {
      const own = translation.protection();
      // A forge may protect the default branch by itself, which takes nothing from anybody.
      const isOwnDoing = ({ pattern }: Protection): boolean =>
        this.#expected.isRestored &&
        pattern === this.#live.defaultBranch &&
        own.every((rule) => rule.pattern !== pattern);
      const live = (await reader.protection()).filter((rule) => !isOwnDoing(rule));
      // Only Gitea can express every rule of the other kinds of forge.
      const factsOf = isSameKind || hasIssues ? protectionFacts : () => ({});
      this.#differences.addRecords(own, live, (rule) => nameOfRule(rule, isSameKind), factsOf);
    });
    await this.#section(RELEASES, () => this.#releases());
    if (hasAccess) {
      await list("collaborators", async (own) => {
        const isCompared = ({ name }: { name: string }): boolean => name !== this.#expected.creator;
        const live = (await reader.collaborators()).filter(isCompared);
        const known = own.filter((each) => isCompared(each) && hasAccount(each.name));
        this.#differences.addRecords(
          known,
          live,
          ({ name }) => `collaborator ${name}`,
          ({ permission }) => ({ permission }),
        );
      });
      await list("teams", (own) => this.#teams(own));
    }
    if (hasIssues) await this.#section("issues", () => this.#issues());
  }

  async #teams(saved: Team[]): Promise<void> {
    const { teams, hasAccount, creator } = this.#expected;
    const withMembers = (team: Team, keeps: (name: string) => boolean): Team => ({
      ...team,
      members: team.members.filter((name) => name !== creator && keeps(name)),
    });
    const live = (await teams()).flatMap(({ team, permissionOn }) => {
      const permission = permissionOn(this.#live.path);
      return permission === undefined ? [] : withMembers({ ...team, permission }, () => true);
    });
    const own = saved.map((team) => withMembers(team, hasAccount));
    // A team without members gives nobody access, and on GitLab it does not exist.
    const [a, b] = [own, live].map((all) => all.filter(({ members }) => members.length > 0));
    this.#differences.addRecords(
      a,
      b,
      ({ name }) => `team ${name}`,
      ({ permission, members }) => ({ permission, members: members.join(", ") }),
    );
  }

  /** Files are compared by name and size. A saved file that the store lacks has been reported as a loss already. */
  #viewOf(posts: Post[]): View {
    const files = posts.flatMap(({ attachments }) => attachments);
    const byId = new Map(files.map((file) => [file.id, file]));
    const byName = new Map(files.map((file) => [file.name, file]));
    const fileOf = (file: Attachment): Attachment | undefined => {
      const saved = byId.get(file.id);
      if (file.isExternal) return this.#expected.isSameKind ? file : undefined;
      if (saved && !this.#metadata.hasFile(saved)) return undefined;
      // A restore adds an ending to a name that Gitea refuses, and GitLab lists no sizes.
      const named = saved ?? byName.get(file.name) ?? byName.get(file.name.replace(/\.\w+$/, ""));
      return { ...file, name: named?.name ?? file.name, size: file.size ?? named?.size };
    };
    const { hasAccount, showsAuthor } = this.#expected;
    return { hasAccount, showsAuthor, fileOf, linked: files };
  }

  async #releases(): Promise<void> {
    const saved = this.#translation.releases();
    const live: Release[] = [];
    for await (const release of this.#reader.releases()) live.push(release);
    const views = new Map(saved.map((release) => [nameOfRelease(release), this.#viewOf([release])]));
    this.#differences.addRecords(saved, live, nameOfRelease, (release, name) =>
      releaseFacts(release, views.get(name) ?? this.#viewOf([])),
    );
  }

  async #issues(): Promise<void> {
    const [job, reader, translation] = [this.#job, this.#reader, this.#translation];
    const spool = new JsonSpool(job);
    const listed = new Map<string, Spooled | undefined>();
    const lists = reader.lists();
    for (const { items } of lists)
      for await (const { entry, ...key } of items)
        listed.set(nameOfIssue(key), entry === undefined ? undefined : spool.add(entry));
    // The issues of a tracker that is switched off cannot be read.
    const types = lists.flatMap((list) => list.types);
    const keys = translation.saved.keys.filter(({ type }) => types.includes(type));
    job.startPhase("Comparing issues", keys.length);
    const first = this.#differences.all.length;
    await mapAtOnce(REQUESTS_AT_ONCE, keys, async (key) => {
      const liveKey = { type: key.type, number: translation.numberOf(key) };
      const spooled = listed.get(nameOfIssue(liveKey));
      const live = listed.delete(nameOfIssue(liveKey))
        ? await reader.issue({ ...liveKey, entry: spooled && spool.read(spooled) })
        : undefined;
      this.#issue(nameOfIssue(key), translation.saved.issue(key), live);
      job.done++;
      await job.pause();
    });
    for (const name of listed.keys()) this.#differences.addValue(name, undefined, "present");
    const inOrder = this.#differences.all
      .splice(first)
      .sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    for (const difference of inOrder) this.#differences.all.push(difference);
  }

  #issue(name: string, saved: Issue, live: Issue | undefined): void {
    const translation = this.#translation;
    const view = this.#viewOf(postsOf(saved));
    const labels = translation.labelsOf(saved).map((label) => label.name);
    this.#differences.addFacts(
      name,
      issueFacts(saved, saved, { labels, milestone: translation.milestoneOf(saved) }, view),
      live &&
        issueFacts(
          live,
          saved,
          { labels: live.labels.map((label) => label.name), milestone: live.milestone?.title },
          view,
        ),
    );
  }
}

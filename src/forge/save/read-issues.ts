/** Finds the issues and pull requests that have changed since the last backup, and reads them. */
import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { type IssueKey, type IssueType, postsOf } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { mapAtOnce } from "../../store/backends/store.js";
import type { MetadataMark } from "../../store/records/manifest.js";
import {
  issueOfStem,
  jsonOf,
  nameOfIssue,
  stemOfIssue,
  stemOfPath,
  unreadMarkOf,
} from "../history/layout.js";
import { JsonSpool, type Spooled } from "../shared/json-spool.js";
import {
  type IssueList,
  type ListedIssue,
  REQUESTS_AT_ONCE,
  type Reader,
  type Section,
} from "../shared/reader.js";
import type { Problems } from "./problems.js";
import type { RecordWriter } from "./record-writer.js";

export type Progress = Pick<MetadataMark, "since" | "types" | "fullPass" | "resumeAt">;

/** How often every issue is read again. Such a pass finds deletions, reactions and other changes that move no time of change. */
const FULL_PASS_EVERY_MS = 7 * 24 * 3600 * 1000;
/** The share of a rate limit that a full pass leaves for the new work of other repositories. */
const QUOTA_KEPT = 0.25;
/** About how many issues one request lists. */
const PER_PAGE = 50;

const sectionOf = (type: IssueType | undefined): Section => (type === "pull" ? "pull requests" : "issues");

/**
 * Every issue that is due gets a mark in the tree, which goes once the issue is read. So a run that has to stop leaves
 * marks, and the next run goes on with those.
 */
export class IssueReading {
  readonly #job: Job;
  readonly #client: ForgeClient;
  readonly #reader: Reader;
  readonly #records: RecordWriter;
  readonly #problems: Problems;
  readonly #spool: JsonSpool;
  /** The issues that this run's lists have named, by stem, each with the list's JSON if there is any. */
  readonly #listed = new Map<string, Spooled | undefined>();
  /** The types whose lists this run has read to their end. Issues of any other type are left as they are. */
  #types: IssueType[] = [];
  /** The stems of the issues that this run has asked the forge for. */
  readonly #asked = new Set<string>();
  #newestChange = -Infinity;
  /** The types of which this run has listed every issue. */
  #wholeTypes: IssueType[] = [];
  /** The issues that the forge did not find, though no list has shown them to be gone. */
  readonly #doubted = new Map<string, IssueKey>();

  constructor(client: ForgeClient, reader: Reader, records: RecordWriter, problems: Problems) {
    this.#job = client.job;
    this.#client = client;
    this.#reader = reader;
    this.#records = records;
    this.#problems = problems;
    this.#spool = new JsonSpool(client.job);
  }

  /** The issues in the tree, whether they have been read or are only marked. */
  get known(): IssueKey[] {
    const stems = new Set(this.#records.tree.files().map(([path]) => stemOfPath(path)));
    return [...stems].flatMap((stem) => issueOfStem(stem) ?? []).sort((a, b) => a.number - b.number);
  }

  get unread(): IssueKey[] {
    return this.known.filter((key) => this.#isUnread(key));
  }

  /** How many issues the forge has. An issue that a whole list lacks does not count, even before its removal is confirmed. */
  get count(): number {
    return this.known.filter((key) => !this.#isUnlisted(key)).length;
  }

  #isUnlisted(key: IssueKey): boolean {
    return this.#wholeTypes.includes(key.type) && !this.#listed.has(stemOfIssue(key));
  }

  /** Whether asking the forge for an issue once more is likely to give its content. */
  canReadAgain(key: IssueKey): boolean {
    return this.#types.includes(key.type) && !this.#isUnread(key);
  }

  #isUnread(key: IssueKey): boolean {
    return this.#records.tree.get(unreadMarkOf(stemOfIssue(key))) !== undefined;
  }

  /** Brings the tree up to date. `before` says how far the last backup got, and the result how far this one has. */
  async run(before: Progress): Promise<Progress> {
    const start = this.#client.serverTime ?? Date.now();
    // If the forge's clock was set back, its times no longer show what has changed, so everything is read.
    const since = Date.parse(before.since ?? "") <= start ? new Date(before.since as string) : undefined;
    const isNewType = (type: IssueType): boolean => !since || !before.types?.includes(type);
    this.#job.startPhase("Listing issues");
    const hasChanged = ({ updated }: ListedIssue): boolean => !since || new Date(updated) >= since;
    const hasComments = !since || (await this.#list(this.#reader.lists(since), hasChanged));
    // Listing everything also gives the JSON of each unread issue, which is cheaper than asking for many one by one.
    const listsAll =
      !since || this.#types.some(isNewType) || this.unread.length > PER_PAGE + this.known.length / PER_PAGE;
    if (listsAll) await this.#listAll((issue) => isNewType(issue.type) || hasChanged(issue));
    const isListed = !this.#problems.isStopped;
    const types = this.#types;
    await this.#readAll(this.unread, () => false);
    await this.#settleDoubts();
    this.#problems.reportIfStopped(this.unread.length);
    if (!isListed) return since ? before : {};

    // The next run asks from just after the newest change, unless an issue may yet change again within that time.
    const next = Math.max(
      Math.min(this.#newestChange + 1000, start - this.#reader.clockSlack),
      since?.getTime() ?? 0,
    );
    const fullPass = since
      ? await this.#goOnWithFullPass(before, listsAll)
      : { fullPass: new Date().toISOString() };
    return { since: hasComments ? new Date(next).toISOString() : before.since, types, ...fullPass };
  }

  /** Reads the issues again that have not changed, if that is due. It pauses if the rate limit is near. */
  async #goOnWithFullPass(
    before: Progress,
    isListed: boolean,
  ): Promise<Pick<Progress, "fullPass" | "resumeAt">> {
    const age = Date.now() - Date.parse(before.fullPass ?? "");
    const isDue = !(age >= 0 && age < FULL_PASS_EVERY_MS);
    const from = before.resumeAt ?? (isDue ? 0 : undefined);
    const fullPass = isDue && before.resumeAt === undefined ? new Date().toISOString() : before.fullPass;
    if (from === undefined || this.#problems.isStopped || this.#isShortOfQuota())
      return { fullPass, resumeAt: from };
    const types = this.#types;
    if (!isListed) await this.#listAll(() => false);
    const due = this.known.filter(
      (key) => !this.#asked.has(stemOfIssue(key)) && (key.number >= from || this.#isUnread(key)),
    );
    const left = await this.#readAll(due, (key) => !this.#isUnread(key) && this.#isShortOfQuota());
    await this.#settleDoubts();
    const { length: unread } = this.unread;
    if (unread > 0) this.#problems.reportIfStopped(unread);
    // If a list has failed, the issues of its type were passed over, and the next run must begin at the same place.
    if (types.some((type) => !this.#types.includes(type))) return { fullPass, resumeAt: from };
    return { fullPass, resumeAt: left[0] && Math.max(from, left[0].number) };
  }

  #isShortOfQuota(): boolean {
    return this.#client.hasLessQuotaThan(QUOTA_KEPT);
  }

  /**
   * Reads lists, and marks the issues in them that are due. Returns false if a list of comments has failed, so that its
   * changes are still to be noticed.
   */
  async #list(lists: IssueList[], isDue: (issue: ListedIssue) => boolean): Promise<boolean> {
    let hasComments = true;
    this.#types = [];
    for (const { types, items } of lists) {
      const subject = `the ${types.map(sectionOf).join(" and ") || "edits of comments"}`;
      const isRead = await this.#problems.attempt(sectionOf(types[0]), subject, async () => {
        for await (const issue of items) this.#note(issue, isDue(issue));
      });
      if (isRead) this.#types.push(...types);
      else if (types.length === 0) hasComments = false;
    }
    return hasComments;
  }

  #note(issue: ListedIssue, isDue: boolean): void {
    const stem = stemOfIssue(issue);
    this.#listed.set(stem, issue.entry === undefined ? this.#listed.get(stem) : this.#spool.add(issue.entry));
    if (!isDue) return;
    this.#records.markUnread(stem);
    this.#newestChange = Math.max(this.#newestChange, Date.parse(issue.updated));
    this.#job.done++;
  }

  /**
   * Lists every issue, and marks those that the tree lacks. An issue that is no longer listed is marked too, and is
   * removed only if asking for it confirms that: a list may skip an issue when another one is deleted meanwhile.
   */
  async #listAll(isDue: (issue: ListedIssue) => boolean): Promise<void> {
    const isMissing = (key: IssueKey): boolean => !this.#records.tree.get(jsonOf(stemOfIssue(key)));
    await this.#list(this.#reader.lists(), (issue) => isDue(issue) || isMissing(issue));
    this.#wholeTypes = this.#types;
    for (const key of this.known) if (this.#isUnlisted(key)) this.#records.markUnread(stemOfIssue(key));
  }

  /**
   * An issue that was not found may only have been hidden for a moment. So it is removed only if a new list lacks it
   * too, and it is a loss if the forge still lists it and still does not find it.
   */
  async #settleDoubts(): Promise<void> {
    if (this.#doubted.size === 0 || this.#problems.isStopped) return;
    const keys = [...this.#doubted.values()];
    this.#listed.clear();
    await this.#listAll(() => false);
    await this.#readAll(keys, () => false);
    this.#doubted.clear();
    await this.#readAll(
      this.unread.filter((key) => this.#isUnlisted(key) || !this.#asked.has(stemOfIssue(key))),
      () => false,
    );
  }

  /** Reads issues again although they have not changed, for a bundle that needs their content. */
  async readAgain(keys: IssueKey[]): Promise<void> {
    await this.#readAll(keys, () => this.#isShortOfQuota());
    await this.#settleDoubts();
  }

  /** Reads issues until the reading stops or `shouldPause` says so. Returns those that it did not get to. */
  async #readAll(all: IssueKey[], shouldPause: (key: IssueKey) => boolean): Promise<IssueKey[]> {
    const keys = all.filter(({ type }) => this.#types.includes(type));
    if (keys.length === 0 || this.#problems.isStopped) return keys;
    const withEntries = function* (this: IssueReading): Generator<IssueKey> {
      for (const key of keys) yield this.#withEntry(key);
    };
    await this.#problems.attempt("issues", "the comments", async () =>
      this.#reader.expect?.(withEntries.call(this)),
    );
    this.#job.startPhase("Reading issues", keys.length);
    const isDone = await mapAtOnce(REQUESTS_AT_ONCE, keys, async (key) => {
      if (shouldPause(key)) return false;
      this.#asked.add(stemOfIssue(key));
      const isRead = await this.#problems.attempt(sectionOf(key.type), nameOfIssue(key), () =>
        this.#read(key),
      );
      this.#job.done++;
      await this.#job.pause();
      // An issue that has failed by itself is tried again in every run, and does not hold up the full pass.
      if (!isRead && !this.#problems.isStopped) this.#records.markUnread(stemOfIssue(key));
      return isRead || !this.#problems.isStopped;
    });
    return keys.filter((_, i) => !isDone[i]);
  }

  #withEntry(key: IssueKey): IssueKey & Pick<ListedIssue, "entry"> {
    const spooled = this.#listed.get(stemOfIssue(key));
    return { ...key, entry: spooled && this.#spool.read(spooled) };
  }

  async #read(key: IssueKey): Promise<void> {
    const stem = stemOfIssue(key);
    const issue = await this.#reader.issue(this.#withEntry(key));
    if (!issue) {
      if (this.#isUnlisted(key)) return this.#records.remove(stem);
      if (this.#doubted.has(stem))
        throw new GitbaleError("NOT_FOUND", "the forge lists it, but does not give it out");
      this.#doubted.set(stem, key);
      return this.#records.markUnread(stem);
    }
    if (await this.#records.putWithFiles(stem, issue, postsOf(issue), nameOfIssue(key)))
      this.#records.tree.remove(unreadMarkOf(stem));
    else this.#records.markUnread(stem);
  }
}

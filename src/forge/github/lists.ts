/** Finds a repository's issues and pull requests, or those that have changed. */
import * as v from "valibot";
import type { IssueType } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { textSchema } from "../../network/forges/kind.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { sinceQuery, timeSchema } from "../shared/common-fields.js";
import { JsonSpool, type Spooled } from "../shared/json-spool.js";
import type { IssueList, ListedIssue } from "../shared/reader.js";
import { hasStatus } from "../shared/statuses.js";
import { OLDEST_FIRST, rootOf } from "./api.js";
import { numberInUrlSchema } from "./records.js";

const entrySchema = v.looseObject({ number: v.number(), updated_at: timeSchema });

const commentSchema = v.object({
  issue_url: numberInUrlSchema,
  pull_request_url: numberInUrlSchema,
  html_url: textSchema,
  updated_at: timeSchema,
});

/**
 * GitHub has one list for issues and pull requests. It is given out as two lists, because a token may have the right to
 * only one type. The forge is still asked once, if the issues are read first.
 */
export class IssueLists {
  readonly #client: ForgeClient;
  readonly #root: string;
  readonly #query: string;
  readonly #types: IssueType[];
  readonly #isIncremental: boolean;
  readonly #spool: JsonSpool;
  /** The pull requests in the joint list, once that list has been read to its end. */
  #pulls: Spooled[] | undefined;
  #hasListedPulls = false;

  constructor(client: ForgeClient, { path, hasIssues, hasPulls }: ForgeRepository, since: Date | undefined) {
    this.#client = client;
    this.#root = rootOf(path);
    this.#query = OLDEST_FIRST + sinceQuery(since);
    this.#types = [...(hasIssues ? ["issue" as const] : []), ...(hasPulls ? ["pull" as const] : [])];
    this.#isIncremental = since !== undefined;
    this.#spool = new JsonSpool(client.job);
  }

  all(): IssueList[] {
    const types = this.#types;
    const commented = [...(types.length > 0 ? ["issues"] : []), ...(types.includes("pull") ? ["pulls"] : [])];
    return [
      ...types.map((type) => ({
        types: [type],
        items: type === "issue" ? this.#issues() : this.#pullRequests(),
      })),
      ...(this.#isIncremental ? commented.map((kind) => ({ types: [], items: this.#commented(kind) })) : []),
    ];
  }

  async *#joint(): AsyncGenerator<ListedIssue> {
    for await (const entry of this.#client.items(
      `${this.#root}/issues?state=all&${this.#query}`,
      entrySchema,
    ))
      yield {
        type: entry.pull_request ? "pull" : "issue",
        number: entry.number,
        updated: entry.updated_at,
        entry,
      };
  }

  async *#issues(): AsyncGenerator<ListedIssue> {
    const pulls: Spooled[] = [];
    for await (const item of this.#joint()) {
      if (item.type === "issue") yield item;
      else pulls.push(this.#spool.add(item));
    }
    this.#pulls = pulls;
  }

  async *#pullRequests(): AsyncGenerator<ListedIssue> {
    let isEmpty = true;
    for await (const item of this.#pulls ? this.#spooled(this.#pulls) : this.#joint()) {
      if (item.type !== "pull") continue;
      isEmpty = false;
      yield item;
    }
    // The joint list may silently lack what the token must not read. This request fails in that case.
    if (isEmpty) await this.#client.get(`${this.#root}/pulls?per_page=1`, v.unknown());
    this.#hasListedPulls = true;
  }

  *#spooled(places: Spooled[]): Generator<ListedIssue> {
    for (const place of places) yield this.#spool.read(place) as ListedIssue;
  }

  async *#commented(kind: string): AsyncGenerator<ListedIssue> {
    // A token that may not list pull requests may not list their comments either. That second failure would keep every
    // later run asking for the changes since the same day.
    if (kind === "pulls" && !this.#hasListedPulls) return;
    try {
      for await (const found of this.#client.items(
        `${this.#root}/${kind}/comments?${this.#query}`,
        commentSchema,
      )) {
        const type = kind === "pulls" || /\/pull\/\d+(#|$)/.test(found.html_url) ? "pull" : "issue";
        const number = found.pull_request_url || found.issue_url;
        if (number && this.#types.includes(type)) yield { type, number, updated: found.updated_at };
      }
    } catch (error) {
      // GitHub ends a list of comments after about 30,000. An edit beyond them waits for the next full pass.
      if (!hasStatus(error, 422)) throw error;
    }
  }
}

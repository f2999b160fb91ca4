import * as v from "valibot";
import { hasCode } from "../../base/core/errors.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { HttpError } from "../../network/transport/http-session.js";
import type { JsonSpool, Spooled } from "../shared/json-spool.js";

/** A bulk list is not tried for fewer issues than this, as even finding out its length takes a request. */
const FEWEST_ISSUES = 5;

/** The share of the remaining rate limit that one list may use. A list saves nothing until the issues are read too. */
const QUOTA_SHARE = 0.2;

/** One of a repository's long lists, such as all its comments, fetched ahead and grouped by the issues' numbers. */
export class BulkList<T extends { number: number }> {
  /** Whether the list was read to its end. An issue that it does not name then has no items. */
  isComplete = false;
  readonly #spool: JsonSpool;
  readonly #wanted: ReadonlySet<number>;
  readonly #places = new Map<number, Spooled[]>();
  /** The forge's time when the list was started. */
  #time: number | undefined;

  /** `wanted` has the numbers of the issues that would each take a request without this list. */
  constructor(spool: JsonSpool, wanted: ReadonlySet<number>) {
    this.#spool = spool;
    this.#wanted = wanted;
  }

  /** Fetches the list, but gives up as soon as it proves dearer than a request for each issue, or too dear for the quota. */
  async fetch(client: ForgeClient, path: string, item: v.GenericSchema<unknown, T>): Promise<void> {
    const affordable = (client.quota?.remaining ?? Number.POSITIVE_INFINITY) * QUOTA_SHARE;
    const budget = Math.min(this.#wanted.size, affordable);
    if (budget < FEWEST_ISSUES) return;
    let pages = 0;
    try {
      for await (const { value, response } of client.pages(path, v.array(item))) {
        this.#time ??= client.serverTime;
        for (const each of value) this.#keep(each);
        const last = /[?&]page=(\d+)[^>]*>; *rel="last"/.exec(response.header("link") ?? "")?.[1];
        if (Math.max(++pages, Number(last ?? 0)) > budget) return;
      }
      this.isComplete = true;
    } catch (error) {
      // GitHub answers 422 beyond about 30,000 comments, and may time out on a far page. If a right is missing, the
      // requests for the single issues report that.
      if (!(error instanceof HttpError) && !hasCode(error, "IO")) throw error;
    }
  }

  #keep(item: T): void {
    if (!this.#wanted.has(item.number)) return;
    const places = this.#places.get(item.number) ?? [];
    places.push(this.#spool.add(item));
    this.#places.set(item.number, places);
  }

  /** The items of an issue, or `undefined` if the issue was not expected or has changed since the list was started. */
  of({ number, updated }: { number: number; updated?: string }): T[] | undefined {
    const isCurrent = this.#time !== undefined && Date.parse(updated ?? "") <= this.#time;
    if (!isCurrent || !this.#wanted.has(number)) return undefined;
    return (this.#places.get(number) ?? []).map((place) => this.#spool.read(place) as T);
  }
}

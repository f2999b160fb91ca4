/** What the requests to GitHub's API have in common. */
import type { operations } from "@octokit/openapi-types";
import { encodePath } from "../../network/forges/kind.js";
import { hasStatus } from "../shared/statuses.js";

export const PAGES = "per_page=100";

/** Lists the oldest first, so that an item which is added or edited meanwhile pushes no other onto a page already read. */
export const OLDEST_FIRST = `sort=created&direction=asc&${PAGES}`;

/** The JSON that an operation of GitHub's API description takes. */
export type BodyOf<Name extends keyof operations> = operations[Name] extends { requestBody?: infer Body }
  ? NonNullable<Body> extends { content: { "application/json": infer Json } }
    ? NonNullable<Json>
    : never
  : never;

/** A repository's path in the API. */
export const rootOf = (path: string): string => `/repos/${encodePath(path)}`;

/** An organisation's path in the API. */
export const organisationRootOf = (owner: string): string => `/orgs/${encodeURIComponent(owner)}`;

/** Gives an empty list if the owner's plan lacks the feature. GitHub says so with the same status as for a missing right. */
export function unlessPlanLacks<T>(request: Promise<T[]>): Promise<T[]> {
  return request.catch((error) => {
    if (!hasStatus(error, 403) || !/upgrade to github/i.test(error.message)) throw error;
    return [];
  });
}

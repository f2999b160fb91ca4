/** The paths and schemas that all requests to GitLab share. */
import * as v from "valibot";

export const PAGES = "per_page=100";

/** GitLab takes a whole path in the place of an id, with its slashes escaped. */
export const projectRoot = (pathOrId: string): string => `/projects/${encodeURIComponent(pathOrId)}`;
export const groupRoot = (path: string): string => `/groups/${encodeURIComponent(path)}`;

/** A user's name. GitLab leaves out the author of a release whose account was deleted. */
export const usernameSchema = v.pipe(
  v.nullish(v.object({ username: v.string() }), { username: "ghost" }),
  v.transform(({ username }) => username),
);

/** Orders records by a text. The order does not depend on the machine's language, as that of `localeCompare` does. */
export function sortedBy<T>(records: T[], keyOf: (record: T) => string): T[] {
  return records.toSorted((a, b) => Number(keyOf(a) > keyOf(b)) - Number(keyOf(a) < keyOf(b)));
}

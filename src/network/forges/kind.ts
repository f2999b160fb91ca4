import * as v from "valibot";
import type { ForgeKindName } from "../../format/forge/settings.js";
import type { ForgeClient } from "./client.js";
import type { Lister } from "./listing.js";

/** What differs between the APIs of GitHub, GitLab and Gitea, as far as it takes to log in and list repositories. */
export interface ForgeKind {
  name: ForgeKindName;
  /** The user name that goes with a token over Git's HTTP. */
  username: string;
  /** Whether an owner's path may have slashes in it, as GitLab's `group/subgroup` does. */
  hasSubgroups: boolean;
  /** A path of the API that answers without a login, unless the whole forge is closed to strangers. */
  openPath?: string;
  /** The URL of the API of the forge at `base`, with no trailing slash. */
  apiOf(base: URL): string;
  headersFor(token: string): Record<string, string>;
  /** Adds all repositories of `owner` to `lister.listing`. */
  list(lister: Lister, owner: string): Promise<void>;
  /** Names every owner that has a repository which the token can see. A name may come more than once. */
  listOwners(client: ForgeClient): AsyncIterable<string>;
  /**
   * Asks the API whether a repository has a wiki. Only needed where the Git server answers a missing wiki with an
   * error.
   */
  hasWiki?(client: ForgeClient, path: string): Promise<boolean>;
  /**
   * Asks the API for the path of a fork's parent, and for the id of the repository that the first fork was made from.
   * Only needed where the listing lacks both.
   */
  parentOf?(client: ForgeClient, path: string): Promise<{ path: string | undefined; rootId: string }>;
}

export const idSchema = v.pipe(v.number(), v.safeInteger(), v.transform(String));
export const flagSchema = v.nullish(v.boolean(), false);
export const textSchema = v.nullish(v.string(), "");

/** A list that a forge may give as `null`, or leave out, if it is empty. */
export function listSchema<T>(item: v.GenericSchema<unknown, T>): v.GenericSchema<unknown, T[]> {
  return v.nullish(v.array(item), () => []);
}

/** Those of the `names` that an answer has, with their values. */
export function fieldsOf(answer: Record<string, unknown>, names: readonly string[]): Record<string, unknown> {
  return Object.fromEntries(names.flatMap((name) => (answer[name] == null ? [] : [[name, answer[name]]])));
}

/** Escapes each part of a path such as `team/tools` for a URL. */
export function encodePath(path: string): string {
  return path.split("/").map(encodeURIComponent).join("/");
}

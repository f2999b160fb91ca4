/** The JSON that GitHub and Gitea have in common, as Gitea's API follows GitHub's. */
import * as v from "valibot";
import type { Label, Milestone, Reaction } from "../../format/forge/metadata.js";
import { flagSchema, idSchema, textSchema } from "../../network/forges/kind.js";
import { rawFields } from "./raw-fields.js";

/** A time in any zone, as UTC. A forge whose zone changes then changes no record. */
export const timeSchema = v.pipe(
  v.string(),
  v.check((time) => !Number.isNaN(Date.parse(time))),
  v.transform((time) => new Date(time).toISOString().replace(".000Z", "Z")),
);

export const optionalTimeSchema = v.pipe(
  v.nullish(timeSchema),
  v.transform((time) => time ?? undefined),
);

/** A user's name. A deleted account is `null` on GitHub. */
export const loginSchema = v.pipe(
  v.nullish(v.object({ login: v.string() }), { login: "ghost" }),
  v.transform(({ login }) => login),
);

export const stateSchema = v.picklist(["open", "closed"]);

export const labelAnswerSchema = v.pipe(
  v.looseObject({ id: idSchema, name: v.string(), color: textSchema, description: textSchema }),
  v.transform(
    (found): Label => ({
      id: found.id,
      name: found.name,
      color: found.color.replace("#", "").toLowerCase(),
      description: found.description,
      raw: rawFields(found, ["id", "name", "color", "description"]),
    }),
  ),
);

export const milestoneAnswerSchema = v.pipe(
  v.looseObject({
    id: idSchema,
    title: v.string(),
    description: textSchema,
    state: stateSchema,
    due_on: optionalTimeSchema,
    created_at: optionalTimeSchema,
    updated_at: optionalTimeSchema,
    closed_at: optionalTimeSchema,
  }),
  v.transform(
    ({ id, title, description, state, due_on, created_at, updated_at, closed_at, ...rest }): Milestone => ({
      id,
      title,
      description,
      state,
      due: due_on,
      created: created_at,
      updated: updated_at,
      closed: closed_at,
      raw: rawFields(rest, ["open_issues", "closed_issues"]),
    }),
  ),
);

export const RELEASE_FIELDS = {
  author: loginSchema,
  tag_name: textSchema,
  target_commitish: textSchema,
  name: textSchema,
  draft: flagSchema,
  prerelease: flagSchema,
};

export const reactionAnswerSchema = v.pipe(
  v.object({ user: loginSchema, content: v.string() }),
  v.transform(({ user, content }): Reaction => ({ author: user, content })),
);

/** Sorts records by their numeric ids, so that their order does not depend on the forge's. */
export function byId<T extends { id: string }>(records: T[]): T[] {
  return records.sort((a, b) => Number(a.id) - Number(b.id));
}

/** The query by which GitHub and Gitea list only what has changed, to be added to a query that has begun. */
export function sinceQuery(since: Date | undefined): string {
  return since ? `&since=${since.toISOString().replace(/\.\d+Z/, "Z")}` : "";
}

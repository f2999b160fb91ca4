/** Makes a repository on GitHub for a restore, and gives it its final settings. */
import * as v from "valibot";
import { GitbaleError } from "../../base/core/errors.js";
import { nameOfPath, ownerOfPath } from "../../format/forge/settings.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { githubRepositorySchema } from "../../network/forges/github.js";
import { flagSchema } from "../../network/forges/kind.js";
import { unlessStatus } from "../shared/statuses.js";
import type { FinalSettings, NewRepository } from "../shared/writer.js";
import { type BodyOf, organisationRootOf, PAGES, rootOf } from "./api.js";

const LONGEST_DESCRIPTION = 350;
const LONGEST_TOPIC = 50;
const MOST_TOPICS = 20;

/** Cuts a text down to one line of at most `length` characters, as GitHub refuses what other forges allow. */
export function cutToLine(text: string, length: number): string {
  return [...text.replace(/\p{Cc}+/gu, " ")].slice(0, length).join("");
}

/** GitHub takes no default branch for an empty repository, so that is set after the push. */
export async function createRepository(
  client: ForgeClient,
  path: string,
  { owner, description, hash }: NewRepository,
): Promise<void> {
  if (hash !== "sha1") throw new GitbaleError("REFUSED", "GitHub cannot hold a SHA-256 repository");
  if (owner === "user")
    throw new GitbaleError(
      "REFUSED",
      `GitHub lets nobody make a repository for another user; have ${ownerOfPath(path)} make ${path} by hand, empty and private, or use that user's token`,
    );
  const json: BodyOf<"repos/create-in-org"> = {
    name: nameOfPath(path),
    description: cutToLine(description, LONGEST_DESCRIPTION),
    private: true,
    has_issues: true,
    has_wiki: true,
  };
  await client.change("POST", `${owner === "self" ? "/user" : organisationRootOf(ownerOfPath(path))}/repos`, {
    json,
  });
  await clearForRestore(client, path, true);
}

/** Switches CI off, and deletes the labels that GitHub gives a new repository, which would take the names of saved labels. */
export async function clearForRestore(client: ForgeClient, path: string, isNew: boolean): Promise<void> {
  await switchActions(client, path, false);
  const labelSchema = v.object({ name: v.string(), default: flagSchema });
  for (const label of await client.all(`${rootOf(path)}/labels?${PAGES}`, labelSchema))
    if (isNew || label.default)
      await client.change("DELETE", `${rootOf(path)}/labels/${encodeURIComponent(label.name)}`);
}

/** A server without Actions answers 404. An organisation that forbids Actions answers 409 to switching them on. */
async function switchActions(client: ForgeClient, path: string, enabled: boolean): Promise<void> {
  const target = `${rootOf(path)}/actions/permissions`;
  const current = await client.find(target, v.object({ enabled: v.boolean() }));
  if (!current || current.enabled === enabled) return;
  const json: BodyOf<"actions/set-github-actions-permissions-repository"> = { enabled };
  await unlessStatus(client.change("PUT", target, { json }), ...(enabled ? [409] : []));
}

export async function editRepository(
  client: ForgeClient,
  path: string,
  json: BodyOf<"repos/update">,
): Promise<void> {
  await client.change("PATCH", rootOf(path), { json });
}

export async function finishRepository(
  client: ForgeClient,
  path: string,
  settings: FinalSettings,
): Promise<void> {
  const { details, isPublic, isArchived } = settings;
  const current = await client.get(rootOf(path), githubRepositorySchema);
  // An archived repository is read-only, and an earlier run may have archived this one.
  if (current.isArchived) await editRepository(client, path, { archived: false });
  const names = [...new Set(settings.topics.map(topicOf).filter(Boolean))].slice(0, MOST_TOPICS);
  const json: BodyOf<"repos/replace-all-topics"> = { names };
  if (names.length > 0) await client.change("PUT", `${rootOf(path)}/topics`, { json });
  if (settings.isSameKind) await switchActions(client, path, true);
  await editRepository(client, path, {
    homepage: settings.website,
    has_issues: settings.hasIssues,
    has_wiki: settings.hasWiki,
    // These settings are sent only if they differ from GitHub's defaults, which an organisation may have overruled.
    ...(!settings.hasPulls && { has_pull_requests: false }),
    ...(details.has_projects === false && { has_projects: false }),
    ...(details.is_template === true && { is_template: true }),
    ...(details.web_commit_signoff_required === true && { web_commit_signoff_required: true }),
  });
  // The description must change last, but cannot change after archiving. So one request does both.
  await editRepository(client, path, {
    description: cutToLine(settings.description, LONGEST_DESCRIPTION),
    ...(isPublic && current.visibility !== "public" && { private: false }),
    ...(isArchived && { archived: true }),
  });
}

/** GitHub's topics have only lower-case letters, digits and hyphens. */
function topicOf(name: string): string {
  return name
    .toLowerCase()
    .replace(/[^a-z0-9-]+/g, "-")
    .replace(/^-+/, "")
    .slice(0, LONGEST_TOPIC);
}

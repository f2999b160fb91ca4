/**
 * An import or a fork cannot be continued once it has been cut short. So each is made under a temporary name, and
 * renamed when it is whole. The next restore deletes what an interrupted one has left under such a name.
 */
import type { CreateForkOption } from "gitea-js";
import * as v from "valibot";
import { hasCode } from "../../base/core/errors.js";
import { randomSuffix } from "../../base/durable/durable.js";
import { nameOfPath, ownerOfPath } from "../../format/forge/settings.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { sha256 } from "../../store/records/manifest.js";
import { PAGES } from "../gitea/access.js";
import { GiteaWriter, rootOf } from "../gitea/writer.js";
import type { NewRepository } from "../shared/writer.js";

const TEMPORARY = "gitbale-unfinished-";

const prefixFor = (path: string): string =>
  `${ownerOfPath(path)}/${TEMPORARY}${sha256(path.toLowerCase()).slice(0, 12)}-`;

/** Whether `other` is a temporary name of the repository `path`. */
export function isStagedFor(path: string, other: string): boolean {
  return other.toLowerCase().startsWith(prefixFor(path).toLowerCase());
}

/** Gitea may have removed the repository of a failed import by itself. */
export async function removeStaged(client: ForgeClient, path: string): Promise<void> {
  await client.change("DELETE", rootOf(path)).catch((error) => {
    if (!hasCode(error, "NOT_FOUND")) throw error;
  });
}

/** Has `make` make a repository under a temporary name, and then gives it the name `path`. */
export async function staged(
  client: ForgeClient,
  path: string,
  make: (path: string) => Promise<void>,
): Promise<void> {
  const temporary = prefixFor(path) + randomSuffix().slice(0, 8);
  try {
    await make(temporary);
    await new GiteaWriter(client).edit(temporary, { name: nameOfPath(path) });
  } catch (error) {
    await removeStaged(client, temporary).catch(() => {});
    throw error;
  }
}

/** Forks `parent` as `path`. The fork of another user is made in that user's name, which takes an administrator's token. */
export async function fork(
  client: ForgeClient,
  parent: string,
  path: string,
  owner: NewRepository["owner"],
): Promise<void> {
  const json: CreateForkOption = {
    name: nameOfPath(path),
    organization: owner === "organisation" ? ownerOfPath(path) : undefined,
  };
  await client.change("POST", `${rootOf(parent)}/forks`, {
    json,
    headers: owner === "user" ? { sudo: ownerOfPath(path) } : {},
    isSlow: true,
  });
}

/**
 * Forks `parent` as the temporary `path` of a user who cannot see the parent until that is public. The token's account
 * `me` makes the fork, and hands it over.
 */
export async function forkAndTransfer(
  client: ForgeClient,
  parent: string,
  path: string,
  me: string,
): Promise<void> {
  const own = `${me}/${nameOfPath(path)}`;
  // An account can have only one fork of a repository, and an interrupted restore may have left that one.
  for (const { full_name: other } of await client.all(
    `${rootOf(parent)}/forks?${PAGES}`,
    v.object({ full_name: v.string() }),
  ))
    if (other.startsWith(`${me}/${TEMPORARY}`)) await removeStaged(client, other);
  try {
    await fork(client, parent, own, "self");
    await client.change("POST", `${rootOf(own)}/transfer`, { json: { new_owner: ownerOfPath(path) } });
  } catch (error) {
    await removeStaged(client, own).catch(() => {});
    throw error;
  }
}

/** Makes releases on GitLab. A release there holds only links, so each file is stored in the project first. */
import { hash } from "node:crypto";
import * as v from "valibot";
import { GitbaleError } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { Attachment, Release } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import type { RequestBody } from "../../network/transport/connection.js";
import { asFormData } from "../shared/form-data.js";
import { projectRoot } from "./api.js";

/** The limit that an older GitLab sets for an upload. A larger file goes into the package registry. */
const LARGEST_UPLOAD = 10 * MiB;

export async function createRelease(client: ForgeClient, path: string, release: Release): Promise<void> {
  const { tag, title, body, created } = release;
  if (release.isDraft)
    throw new GitbaleError(
      "UNSUPPORTED",
      "GitLab has no draft releases, and would show this one to every reader",
    );
  const json = { tag_name: tag, name: title || tag, description: body, released_at: created };
  await client.change("POST", `${projectRoot(path)}/releases`, { json });
}

export async function addReleaseFile(
  client: ForgeClient,
  path: string,
  { tag }: Release,
  { name, url }: Attachment,
  body: RequestBody | undefined,
): Promise<void> {
  const json = { name, url: body ? await store(client, path, tag, name, body) : url };
  const links = `${projectRoot(path)}/releases/${encodeURIComponent(tag)}/assets/links`;
  await client.change("POST", links, { json });
}

/** Stores a file in the project, and returns its URL. The link has the exact name, so the file's own may be simpler. */
async function store(
  client: ForgeClient,
  path: string,
  tag: string,
  name: string,
  body: RequestBody,
): Promise<string> {
  const root = projectRoot(path);
  const { id } = await client.get(root, v.object({ id: v.number() }));
  const simple = name.replace(/[^\w.+-]|^\.|\.$|(?<=\.)\./g, "_");
  if (body.size < LARGEST_UPLOAD) {
    const schema = v.object({ url: v.string(), full_path: v.optional(v.string()) });
    const upload = await client.change("POST", `${root}/uploads`, asFormData("file", simple, body), schema);
    // Since version 17, GitLab serves an upload under the project's id, and no longer under its path.
    const place = upload.full_path?.includes("/-/project/") ? `-/project/${id}` : path;
    return client.base + place + upload.url;
  }
  // A package's version allows fewer characters than a tag, and two names may have the same simple form.
  const version = hash("sha256", `${tag} ${name}`).slice(0, 16);
  const target = `/projects/${id}/packages/generic/release-files/${version}/${encodeURIComponent(simple)}`;
  await client.change("PUT", target, { body, headers: { "content-type": "application/octet-stream" } });
  return client.root + target;
}

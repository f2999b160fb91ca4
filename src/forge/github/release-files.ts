import * as v from "valibot";
import { GitbaleError } from "../../base/core/errors.js";
import type { Release } from "../../format/forge/metadata.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import type { ForgeClient } from "../../network/forges/client.js";
import type { RequestBody } from "../../network/transport/connection.js";
import { PAGES, rootOf } from "./api.js";
import { assetSchema } from "./records.js";

/** The names that GitHub keeps as they are. In other names it replaces characters, such as spaces. */
const PLAIN_NAME = /^\w([\w.+-]*\w)?$/;

/** Uploads a file to a release of the repository at `path`. */
export async function uploadReleaseFile(
  client: ForgeClient,
  path: string,
  { id }: Release,
  name: string,
  body: RequestBody,
): Promise<void> {
  const releases = `${rootOf(path)}/releases`;
  const { upload_url: template } = await client.get(
    `${releases}/${id}`,
    v.object({ upload_url: v.string() }),
  );
  const url = uploadUrlOf(client, template);
  for (const asset of await client.all(`${releases}/${id}/assets?${PAGES}`, assetSchema)) {
    if (asset.name !== name && (PLAIN_NAME.test(name) || asset.label !== name)) continue;
    // An upload that broke off keeps its name taken.
    if (asset.state !== "uploaded") await client.change("DELETE", `${releases}/assets/${asset.id}`);
    else if (asset.name !== name) return;
  }
  url.searchParams.set("name", name);
  // The label shows the real name, and lets a second run recognise a file that GitHub has renamed.
  if (!PLAIN_NAME.test(name)) url.searchParams.set("label", name);
  await client.change("POST", url, { body, headers: { "content-type": "application/octet-stream" } });
}

/** The upload gets the token, so it may go only to the forge itself or to its host for uploads. */
function uploadUrlOf({ base, root }: ForgeClient, template: string): URL {
  const { origin, protocol, host } = new URL(base);
  const address = template.replace(/\{.*/, "");
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url && [origin, new URL(root).origin, `${protocol}//uploads.${host}`].includes(url.origin)) return url;
  throw new GitbaleError(
    "REFUSED",
    `the forge wants a release's files sent to ${quoteServer(url?.origin ?? address)}, which must not get the token`,
  );
}

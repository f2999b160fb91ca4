/** Gitea judges an attachment by the ending of its name, and by default takes only a few endings. */
import type { ForgeClient } from "../../network/forges/client.js";
import type { RequestBody } from "../../network/transport/connection.js";
import { assetSchema } from "../gitea/records.js";
import { asFormData } from "../shared/form-data.js";
import { hasStatus } from "../shared/statuses.js";

/** How the images and videos begin, in Latin-1, that GitHub keeps under a name without an ending. */
const MEDIA: Record<string, RegExp> = {
  ".png": /^\x89PNG/,
  ".jpg": /^\xff\xd8\xff/,
  ".gif": /^GIF8/,
  ".webp": /^RIFF.{4}WEBP/s,
  ".mov": /^.{4}ftypqt/s,
  ".mp4": /^.{4}ftyp/s,
  ".webm": /^.\x45\xdf\xa3/s,
  ".svg": /^\s*(<[?!][^>]*>\s*)*<svg/,
};

export const OTHER_ENDING = ".txt";

/**
 * Uploads a file to the post at `place` in the API. If Gitea refuses the name, the file gets a further ending, which is
 * returned with the file's new id.
 */
export async function uploadAttachment(
  client: ForgeClient,
  place: string,
  name: string,
  body: RequestBody,
): Promise<{ uuid: string; ending: string }> {
  const upload = async (ending: string): Promise<{ uuid: string; ending: string }> => {
    const target = `${place}/assets?name=${encodeURIComponent(name + ending)}`;
    const form = asFormData("attachment", name + ending, body);
    return { uuid: (await client.change("POST", target, form, assetSchema)).uuid, ending };
  };
  return upload("").catch((error) => {
    if (!hasStatus(error, 422)) throw error;
    const [first] = body.blocks();
    const start = first?.toString("latin1", 0, 1024) ?? "";
    return upload(Object.keys(MEDIA).find((ending) => MEDIA[ending].test(start)) ?? OTHER_ENDING);
  });
}

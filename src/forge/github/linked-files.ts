import { GitbaleError } from "../../base/core/errors.js";
import type { Attachment } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import type { HttpResponse } from "../../network/transport/http-request.js";
import { HttpError } from "../../network/transport/http-session.js";

const UUID = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}";
/** A file's name. It starts with no dot and holds no escaped dot or slash, so it cannot lead out of its folder. */
const NAME = "(?!\\.)(?:[\\w.+~-]|%(?!2e|2f|5c|25)[0-9a-f]{2}){0,500}[\\w](?![\\w%/\\\\])";
const SIGNED_IMAGE = `https://private-user-images\\.githubusercontent\\.com/\\d+/\\d+-(${UUID})\\.\\w+(?:\\?jwt=[\\w.-]+)?`;

const literal = (text: string): string => text.replace(/[^\w/]/g, "\\$&");

/**
 * Finds and downloads the files that people have dropped into a text. GitHub has no list of them, so the links in the
 * text are all there is. Strangers write those texts, so only the forge's own places for such files are accepted.
 */
export class LinkedFiles {
  readonly #client: ForgeClient;
  readonly #pattern: RegExp;

  /** `path` is the repository's. */
  constructor(client: ForgeClient, path: string) {
    const { host, protocol } = new URL(client.base);
    const base = literal(client.base);
    const onTheService = [`https://user-images\\.githubusercontent\\.com/\\d+/${NAME}`, SIGNED_IMAGE];
    const onAServer = [
      `${base}storage/user/\\d+/files/${UUID}`,
      `${literal(`${protocol}//media.${host}`)}/user/\\d+/files/${UUID}`,
    ];
    const places = [
      `${base}user-attachments/assets/${UUID}`,
      // An image keeps its link when its repository is renamed. Other files are accepted below this repository only,
      // because `/A/B/files/1/NAME` can also be a page that is no attachment.
      `${base}(?!api/)\\w[\\w-]*/\\.?[\\w-][\\w.-]*/assets/\\d+/${UUID}`,
      `${base}(?!api/)(?:user-attachments|${literal(path)})/files/\\d+/${NAME}`,
      ...(host === "github.com" ? onTheService : onAServer),
    ];
    this.#client = client;
    this.#pattern = new RegExp(places.join("|"), "gi");
  }

  /** The files in the order of their first links. */
  in(text: string): Attachment[] {
    const links = new Map<string, Set<string>>();
    for (const [link, signedImage] of text.matchAll(this.#pattern)) {
      // A signed link expires after five minutes, but it holds the id of the image's lasting address.
      const url = signedImage ? `${this.#client.base}user-attachments/assets/${signedImage}` : link;
      links.set(url, (links.get(url) ?? new Set<string>()).add(link));
    }
    return Array.from(links, ([url, found]) => ({ id: url, name: nameIn(url), url, links: [...found] }));
  }

  async download<T>(url: string, take: (response: HttpResponse) => Promise<T>): Promise<T> {
    if (this.in(url)[0]?.url !== url)
      throw new GitbaleError("REFUSED", "the link is not to one of the forge's attachments");
    return this.#client.download(new URL(url), async (response) => {
      // Where a token does not count, GitHub redirects to a login page, which must not be saved as the file.
      if (response.url.href !== new URL(url).href && response.header("content-type")?.startsWith("text/html"))
        if (!response.header("content-disposition"))
          throw new HttpError("REFUSED", "the forge answers with a login page instead of the file", 403);
      return take(response);
    });
  }
}

function nameIn(url: string): string {
  const name = url.slice(url.lastIndexOf("/") + 1);
  try {
    return decodeURIComponent(name).replace(/\p{Cc}/gu, "_");
  } catch {
    return name;
  }
}

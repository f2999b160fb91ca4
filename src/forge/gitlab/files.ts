/**
 * Finds the links that lead to a project's own uploads and generic packages. Strangers write those links, so a link is
 * never fetched. Its checked parts make up the file's id, which is the file's path below the project in the API.
 */
import { GitbaleError } from "../../base/core/errors.js";
import type { Attachment } from "../../format/forge/metadata.js";
import { nameOfPath } from "../../format/forge/settings.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { encodePath } from "../../network/forges/kind.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { projectRoot } from "./api.js";

/** The characters that GitLab leaves in a file's name. */
const IN_A_NAME = String.raw`\p{L}\p{M}\p{N}_.+~@\-`;
const UPLOAD = "uploads/[0-9a-f]{10,32}";
/** One part of a path. A part of only dots would lead to another path of the API. */
const PART = String.raw`/(?!\.+(?:/|$))[${IN_A_NAME}]+`;
const FILE_ID = new RegExp(`^(?:${UPLOAD}${PART}|packages/generic(?:${PART}){3,})$`, "u");

const escaped = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");

/** The id for the end of a link, such as `uploads/SECRET/NAME`, or `undefined` if that names no file. */
function idOf(tail: string): string | undefined {
  try {
    const id = decodeURIComponent(tail);
    return FILE_ID.test(id) ? id : undefined;
  } catch {
    return undefined;
  }
}

export class ProjectFiles {
  /** The project's URL in the API, with a trailing slash. */
  readonly #api: string;
  /** The ways in which a full URL of one of the project's files starts. */
  readonly #starts: string[];
  readonly #linkInText: RegExp;

  constructor({ base, root }: ForgeClient, { id, path }: ForgeRepository) {
    this.#api = `${root}${projectRoot(id)}/`;
    const places = [`-/project/${id}/`, `${path}/`, `${path}/-/`];
    this.#starts = [this.#api, `${root}${projectRoot(path)}/`, ...places.map((place) => base + place)];
    const relative = ["/", new URL(base).pathname].flatMap((top) => places.map((place) => top + place));
    const start = [...this.#starts, ...relative, "/"].map(escaped).join("|");
    // A link must start a word, or the end of another site's URL would count. A full stop after it ends the sentence.
    this.#linkInText = new RegExp(
      String.raw`(?<![^\s"'(<[:])(?:${start})(${UPLOAD}/[${IN_A_NAME}%]{1,1000})(?<!\.)(?!\.*[${IN_A_NAME.replace(".", "")}%/])`,
      "gu",
    );
  }

  /** The project's uploads that a text links to. */
  linkedIn(text: string): Attachment[] {
    const files = new Map<string, Set<string>>();
    for (const [link, tail] of text.matchAll(this.#linkInText)) {
      const id = idOf(tail);
      if (id) files.set(id, (files.get(id) ?? new Set<string>()).add(link));
    }
    return [...files].map(([id, links]) => ({
      id,
      name: nameOfPath(id),
      url: this.urlOf(id).href,
      links: [...links],
    }));
  }

  /** The files that a release lists, followed by the uploads that only its text links to. */
  ofRelease(links: { name: string; url: string }[], text: string): Attachment[] {
    const files = links.map(({ name, url }): Attachment => {
      const [id] = this.#starts.flatMap(
        (start) => (url.startsWith(start) && idOf(url.slice(start.length))) || [],
      );
      return id ? { id, name, url } : { id: url, name, url, isExternal: true };
    });
    for (const upload of this.linkedIn(text)) {
      const listed = files.find(({ id }) => id === upload.id);
      // The files of a release need different names, and every pasted picture is called `image.png`.
      const isTaken = files.some(({ name }) => name === upload.name);
      if (listed) listed.links = upload.links;
      else files.push(isTaken ? { ...upload, name: upload.id.split("/").slice(1).join("-") } : upload);
    }
    return files;
  }

  /** Where the API gives out the file with this id. */
  urlOf(id: string): URL {
    if (!FILE_ID.test(id))
      throw new GitbaleError("REFUSED", "the link does not lead to a file of the project");
    return new URL(this.#api + encodePath(id));
  }
}

import { join } from "node:path";
import { GitbaleError } from "../../base/core/errors.js";
import { readText } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import type { Config } from "../../format/config/config.js";
import { gotSettings } from "../../upkeep/got-config.js";
import type { GotRepository } from "./got-repository.js";

interface Place {
  repository: GotRepository;
  tree?: { metaFolder: string };
}

/** Returns a setting from the work tree's `got.conf`, or else from the repository's. */
export function gotSetting({ repository: { git }, tree }: Place, key: string): string | undefined {
  return [...(tree ? [tree.metaFolder] : []), git.commonDir]
    .map((folder) => join(folder, "got.conf"))
    .map((path) => gotSettings(readText(git.fs, path) ?? "", path).get(key))
    .find(Boolean);
}

/** Returns the user's `Name <address>`, from `got.conf`, Git's config or `GOT_AUTHOR`. */
export function findAuthor(place: Place): string | undefined {
  const inGit = (config: Config): string | undefined => {
    const [name, email] = ["user.name", "user.email"].map((key) => config.get(key));
    return name && email && process.env.GOT_IGNORE_GITCONFIG === undefined ? `${name} <${email}>` : undefined;
  };
  const { localConfig, config } = place.repository.git;
  const author =
    gotSetting(place, "author") ?? inGit(localConfig) ?? (environmentVariable("GOT_AUTHOR") || inGit(config));
  return author === undefined ? undefined : checkedPerson(author);
}

export function needAuthor(place: Place): string {
  const author = findAuthor(place);
  if (author) return author;
  throw new GitbaleError("REFUSED", "nothing says who you are; set GOT_AUTHOR to 'Name <address>'");
}

export function checkedPerson(person: string): string {
  // Git requires a space before the `<`, even if the name is empty.
  if (/^([^<>\n]* )?<[^<>\n]*>$/.test(person)) return person.startsWith("<") ? ` ${person}` : person;
  throw new GitbaleError("REFUSED", `the author '${person}' is not of the form 'Name <address>'`);
}

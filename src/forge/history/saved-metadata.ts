import * as v from "valibot";
import { prefixDamage } from "../../base/core/errors.js";
import {
  type Issue,
  type IssueKey,
  issueSchema,
  type Release,
  releaseSchema,
} from "../../format/forge/metadata.js";
import { type ForgeSettings, forgeSettingsSchema } from "../../format/forge/settings.js";
import { BLOB } from "../../format/object/types.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { FOLDER, readAs, readTree, treeOfCommit } from "../../repository/objects/trees.js";
import { parseJson } from "../../store/records/json.js";
import {
  issueOfStem,
  jsonOf,
  LISTS,
  type ListName,
  RELEASES,
  SETTINGS,
  stemOfIssue,
  stemOfPath,
} from "./layout.js";

export type ListOf<N extends ListName> = v.InferOutput<(typeof LISTS)[N]>[];

/** Reads the records in one commit of a repository's metadata. Issues are read one at a time, as there may be many. */
export class SavedMetadata {
  /** The id of each file's blob, by path. */
  readonly files = new Map<string, string>();
  /** The saved issues and pull requests, by ascending number. */
  readonly keys: IssueKey[];
  readonly #objects: ObjectStore;

  constructor(objects: ObjectStore, commit: string) {
    this.#objects = objects;
    const addTree = (id: string, prefix: string): void => {
      for (const entry of readTree(objects, id))
        if (entry.mode === FOLDER) addTree(entry.id, `${prefix}${entry.name}/`);
        else this.files.set(prefix + entry.name, entry.id);
    };
    addTree(treeOfCommit(objects, commit), "");
    this.keys = [...this.files.keys()]
      .flatMap((path) => (path.endsWith(".json") && issueOfStem(stemOfPath(path))) || [])
      .sort((a, b) => a.number - b.number);
  }

  settings(): ForgeSettings | undefined {
    return this.#read(jsonOf(SETTINGS), forgeSettingsSchema);
  }

  /** Returns `undefined` if no backup could read the list. */
  list<N extends ListName>(name: N): ListOf<N> | undefined {
    return this.#read(jsonOf(name), v.array(LISTS[name]) as v.GenericSchema<ListOf<N>>);
  }

  issue(key: IssueKey): Issue {
    return this.#read(jsonOf(stemOfIssue(key)), issueSchema) as Issue;
  }

  *issues(): Generator<Issue> {
    for (const key of this.keys) yield this.issue(key);
  }

  /** The releases, oldest first. */
  releases(): Release[] {
    return [...this.files.keys()]
      .filter((path) => path.startsWith(`${RELEASES}/`))
      .map((path) => this.#read(path, releaseSchema) as Release)
      .sort((a, b) => Date.parse(a.created) - Date.parse(b.created) || Number(a.id) - Number(b.id));
  }

  #read<T>(path: string, schema: v.GenericSchema<T>): T | undefined {
    const id = this.files.get(path);
    try {
      return id === undefined ? undefined : parseJson(readAs(this.#objects, id, BLOB).data, schema);
    } catch (error) {
      throw prefixDamage(error, `${path} in the saved metadata is damaged`);
    }
  }
}

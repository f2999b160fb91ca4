import { DESCRIPTION_SUFFIX } from "../records/description.js";
import type { DataFile } from "../records/manifest.js";
import { REPOSITORIES } from "../records/marker.js";
import { fannedOut, SHARED_DATA } from "../shared/shared-data.js";
import { folderOfName } from "./names.js";

/** Where the files of one repository lie in a store or an archive. */
export class RepositoryKeys {
  readonly name: string;
  readonly folder: string;

  constructor(name: string) {
    this.name = name;
    this.folder = `${REPOSITORIES}/${folderOfName(name)}`;
  }

  dataKey({ sha256, shared }: Pick<DataFile, "sha256" | "shared">): string {
    return shared ? fannedOut(SHARED_DATA, sha256) : `${this.folder}/data/${sha256}`;
  }

  descriptionKey(bundle: Pick<DataFile, "sha256" | "shared">): string {
    return this.dataKey(bundle) + DESCRIPTION_SUFFIX;
  }

  manifestKey(id: string): string {
    return `${this.folder}/snapshots/${id}.json`;
  }
}

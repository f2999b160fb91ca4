import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { backup, restore } from "../../src/index.js";
import { newPath } from "./files.js";
import { Repo } from "./git.js";

/** A folder store, and the calls that tests make on it. */
export class TestStore {
  readonly path = newPath("store");

  backup(repo, options = {}) {
    return backup({ store: this.path, repository: repo.path, ...options });
  }

  /** Returns the restored repository, with the call's `result`. */
  async restore(options = {}, program = "git") {
    const repo = new Repo(newPath("restored"), program);
    return Object.assign(repo, {
      result: await restore({ store: this.path, destination: repo.path, ...options }),
    });
  }

  files() {
    return readdirSync(this.path, { recursive: true })
      .filter((name) => statSync(join(this.path, name)).isFile())
      .sort();
  }

  manifestPath({ name, id }) {
    return join(this.path, "repositories", name, "snapshots", `${id}.json`);
  }

  manifest(snapshot) {
    return JSON.parse(readFileSync(this.manifestPath(snapshot), "utf8"));
  }

  dataPath({ sha256 }, name = "repo") {
    return join(this.path, "repositories", name, "data", sha256);
  }

  bundlePaths(snapshot) {
    return this.manifest(snapshot).parts[0].bundles.map((file) => this.dataPath(file, snapshot.name));
  }
}

export async function backedUpAndRestored(repo, options = {}) {
  const store = new TestStore();
  const saved = await store.backup(repo);
  return Object.assign(await store.restore(options, repo.program), { saved, store });
}

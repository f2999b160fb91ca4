import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { git, plainCopy } from "./generate.js";
import { gitbale } from "./measure.js";

function packsOf(repository) {
  const folder = join(repository, "objects/pack");
  return readdirSync(folder)
    .filter((name) => name.endsWith(".pack"))
    .map((name) => join(folder, name));
}

/** The jobs for one repository. Each run gets a fresh copy, which is bare, so a full repack writes a bitmap. */
export function upkeepJobs(source) {
  const onFreshCopy = (ours, theirs) => (folder) => {
    const copy = join(folder, "copy.git");
    return {
      ours: gitbale(...ours, "-q", "-r", copy),
      theirs: ["git", "-C", copy, ...theirs, "-q"],
      before() {
        rmSync(copy, { recursive: true, force: true });
        plainCopy(source, copy);
      },
      size: () => packsOf(copy).reduce((total, path) => total + statSync(path).size, 0),
    };
  };
  return [
    {
      name: "indexpack",
      prepare(folder) {
        const copy = plainCopy(source, join(folder, "copy.git"));
        git(copy, "repack", "-adq");
        const [pack] = packsOf(copy);
        return {
          ours: gitbale("indexpack", pack),
          theirs: ["git", "-C", copy, "index-pack", "-o", join(folder, "result"), pack],
        };
      },
    },
    { name: "repack -ad", prepare: onFreshCopy(["repack", "-ad"], ["repack", "-ad"]) },
    { name: "repack -adf", prepare: onFreshCopy(["repack", "-adf"], ["repack", "-adf"]) },
  ];
}

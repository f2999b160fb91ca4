import { join } from "node:path";
import type { HashName } from "../base/bytes/hash.js";
import type { Reported } from "../base/findings/findings.js";
import { readText } from "../base/fs/file-system.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { checkOptions, type OptionsOf, text } from "../base/jobs/options.js";
import type { RefFormat } from "../repository/gitdir/format.js";
import { Repository } from "../repository/gitdir/repository.js";
import { parseGotConfig, type Remote } from "./got-config.js";
import { Inventory } from "./usage/inventory.js";

const OPTIONS = { repository: text };

export interface InfoOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface InfoResult extends Reported {
  repository: string;
  author: string | null;
  remotes: Remote[];
  hash: HashName;
  packs: number;
  /** An object counts once for each pack that has it. */
  packedObjects: number;
  packedBytes: number;
  looseObjects: number;
  looseBytes: number;
  refFormat: RefFormat;
  refs: number;
  alternates: string[];
}

/** What a repository stores, and its remotes. */
export async function info(options: InfoOptions = {}): Promise<InfoResult> {
  checkOptions(options, OPTIONS);
  const job = new Job(options);
  return job.finish(async () => {
    const repository = Repository.open(job, options.repository);
    const { commonDir, config, fs } = repository;
    const got = parseGotConfig(readText(fs, join(commonDir, "got.conf")) ?? "");
    const remotes = config.subsections("remote").flatMap((name) => {
      const url = config.get(`remote.${name}.url`);
      return url === undefined
        ? []
        : [{ name, fetch: url, send: config.get(`remote.${name}.pushurl`) ?? url }];
    });
    const { packs, packedBytes, loose, looseBytes } = new Inventory(repository);
    return {
      repository: commonDir,
      author: got.author,
      remotes: [...got.remotes, ...remotes],
      hash: repository.hash.name,
      packs: packs.length,
      packedObjects: packs.reduce((total, { pack }) => total + pack.index.count, 0),
      packedBytes,
      looseObjects: loose.size,
      looseBytes,
      refFormat: repository.refFormat,
      refs: [...repository.refs.read().values.keys()].filter((name) => name !== "HEAD").length,
      alternates: repository.objects.folders.slice(1),
      ...job.findings.reported,
    };
  });
}

import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "rolldown";

const SUPPORT = ["github-stand-in", "github-stand-in-sample", "git", "git-servers", "servers"];

/** Loads the tests' servers. They are TypeScript, so they are built into `folder`, without Vitest and the S3 client. */
export async function loadStandIns(folder) {
  const modules = {
    entry: SUPPORT.map(
      (name) => `export * from ${JSON.stringify(join(import.meta.dirname, `../support/${name}.ts`))};`,
    ).join(""),
    vitest: "export let afterAll, beforeAll, expect, vi;",
    "@aws-sdk/client-s3": "export let CreateBucketCommand, S3Client;",
  };
  const file = join(folder, "stand-ins.mjs");
  await build({
    input: "entry",
    platform: "node",
    plugins: [{ name: "virtual", resolveId: (id) => (id in modules ? id : null), load: (id) => modules[id] }],
    output: { file },
  });
  return import(pathToFileURL(file));
}

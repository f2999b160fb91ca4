import { hash } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CreateBucketCommand, S3Client } from "@aws-sdk/client-s3";
import { generateForge, git } from "./generate.js";
import { gitbale, run } from "./measure.js";

const BUCKET = "bench";

/** Jobs on the server of test/support/with-ceph.sh. `against` is another release's bin/gitbale.js. */
export async function s3Jobs(endpoint, against) {
  const settings = {
    AWS_ENDPOINT_URL: endpoint,
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_ACCESS_KEY_ID: "owner",
    AWS_SECRET_ACCESS_KEY: "secret",
    AWS_REGION: "us-east-1",
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
  };
  Object.assign(process.env, settings);
  await new S3Client({ forcePathStyle: true }).send(new CreateBucketCommand({ Bucket: BUCKET }));
  const onS3 = (command) => ["env", ...Object.entries(settings).map((pair) => pair.join("=")), ...command];
  const sides = (wrap, ...args) => ({
    ours: onS3(wrap(gitbale(...args))),
    theirs: against && onS3(wrap([process.execPath, against, ...args])),
  });
  return [
    {
      name: "S3, snapshots of 1,000 repositories",
      prepare(folder) {
        const store = `s3://${BUCKET}/forge`;
        run(onS3(gitbale("backup", "-q", store, "--scan", generateForge(join(folder, "forge")))), folder);
        return sides((command) => command, "snapshots", store);
      },
    },
    {
      name: "S3, backup of 1,000 small LFS files",
      prepare(folder) {
        // Each run gets a new store, named by its shell's process id.
        const inNewStore = (command) => ["sh", "-c", `"$@" s3://${BUCKET}/lfs-$$`, "sh", ...command];
        return sides(inNewStore, "backup", "-q", "-r", withLfsFiles(join(folder, "assets"), 1000));
      },
    },
  ];
}

function withLfsFiles(path, count) {
  git(".", "init", "-q", path);
  for (let i = 0; i < count; i++) {
    const content = `${i}\n`.repeat(500);
    const id = hash("sha256", content);
    const folder = join(path, ".git/lfs/objects", id.slice(0, 2), id.slice(2, 4));
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, id), content);
    writeFileSync(
      join(path, `${i}.bin`),
      `version https://git-lfs.github.com/spec/v1\noid sha256:${id}\nsize ${content.length}\n`,
    );
  }
  git(path, "add", ".");
  git(path, "commit", "-q", "-m", "assets");
  return path;
}

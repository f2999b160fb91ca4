import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { projectRoot } from "../support/files.js";

const lockText = readFileSync(join(projectRoot, "package-lock.json"), "utf8");
const { dependencies } = JSON.parse(readFileSync(join(projectRoot, "package.json"), "utf8"));
const isOfAws = (name: string): boolean => /^@(aws|aws-sdk|smithy)\//.test(name);

// The AWS SDK drops a version of Node in a minor release, and its packages ask for each other by open ranges. An
// install ignores the lock file, but reuses a version that package.json names.
it("names the exact version of every package of the AWS SDK, indirect ones too", () => {
  const locked = Object.entries<{ version: string }>(JSON.parse(lockText).packages)
    .map(([path, { version }]) => [path.replace(/.*node_modules\//, ""), version])
    .filter(([name]) => isOfAws(name));
  expect(locked.length).toBeGreaterThan(0);
  expect(
    Object.entries(dependencies)
      .filter(([name]) => isOfAws(name))
      .sort(),
  ).toEqual(locked.sort());
});

it("records no registry in the lock file", () => {
  expect(lockText).not.toMatch(/"resolved"|\.tgz/);
});

import { spawnSync } from "node:child_process";
import { copyFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { newFolder, projectRoot, put } from "../support/files.js";

const USE = `import { backup, verify } from "gitbale";
await backup({ store: new WritableStream<Uint8Array>() });
await verify(new Blob([]).stream());
`;

function tsc(cwd: string, ...args: string[]): void {
  const { status, stdout } = spawnSync(join(projectRoot, "node_modules/.bin/tsc"), args, {
    cwd,
    encoding: "utf8",
  });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
}

// The published types lack what is marked @internal, so they can be wrong where the source is right.
it("publishes types that compile under the strictest settings, with and without the DOM's types", () => {
  const folder = newFolder();
  copyFileSync(join(projectRoot, "package.json"), join(folder, "package.json"));
  symlinkSync(join(projectRoot, "node_modules"), join(folder, "node_modules"));
  put(join(folder, "use.ts"), USE);
  tsc(projectRoot, "--emitDeclarationOnly", "--outDir", join(folder, "dist"));
  const strictest = ["--strict", "--exactOptionalPropertyTypes", "--noUncheckedIndexedAccess"];
  for (const lib of ["es2023", "es2023,dom,dom.asynciterable"])
    tsc(folder, ...strictest, "--noEmit", "--module", "nodenext", "--lib", lib, "use.ts");
});

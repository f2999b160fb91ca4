import { join } from "node:path";
import { afterEach, expect, it, vi } from "vitest";
import { newFolder, put, workFilesOf } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { seeded } from "../../support/seeded.js";
import { backedUpAndRestored } from "../../support/stores.js";

afterEach(() => vi.unstubAllEnvs());

const CONTENTS = [
  "a\nb\n",
  "a\r\nb\n",
  "a\0\n",
  "",
  "é $Id$\n$Id: 12 $ $Id: a b $ $Id:\n$ $Id:$\n",
  "a\rb\n",
];
const WORDS = [
  ...["text", "-text", "!text", "text=auto", "text=input", "text=odd", "crlf", "-crlf", "crlf=input"],
  ...["eol=crlf", "eol=crlf", "eol=lf", "!eol", "binary", "-binary", "dos", "-dos", "ident", "-ident"],
  ...["-filter", "filter=lfs", "filter=unknown"],
  ...["UTF-16", "UTF-16BE", "utf16le", "UTF-16LE-BOM"].map((name) => `working-tree-encoding=${name}`),
];

it.each([1, 2, 3, 4, 5, 6])("writes the bytes that Git does under random rules, seed %i", async (seed) => {
  const { pick, below } = seeded(seed);
  const names = Array.from({ length: 30 }, (_, i) => `f${i}`);
  const rules = () =>
    [
      `[attr]dos ${pick(WORDS)} eol=crlf`,
      ...names
        .filter(() => below(2))
        .map((name) => `${pick([name, name, name.toUpperCase()])}.* ${pick(WORDS)} ${pick(WORDS)}`),
    ].join("\n");
  const repo = Repo.init();
  const paths = names.flatMap((name) =>
    CONTENTS.flatMap((content, i) => [`${name}.${i}`, `sub/${name}.${i}`].map((path) => [path, content])),
  );
  repo.commit("files", Object.fromEntries(paths));
  for (const path of [".gitattributes", "sub/.gitattributes"]) {
    const id = repo.write("blob", rules());
    repo.git("update-index", "--add", "--cacheinfo", `100644,${id},${path}`);
  }
  repo.git("update-ref", "HEAD", repo.git("commit-tree", "-m", "rules", repo.git("write-tree")));
  const home = newFolder();
  vi.stubEnv("XDG_CONFIG_HOME", home);
  put(join(home, "git/attributes"), rules());
  const source = Repo.clone(repo.path, "--no-checkout");
  put(source.file("info/attributes"), rules());
  source.git("config", "core.autocrlf", pick(["true", "false", "input"]));
  source.git("config", "core.eol", pick(["crlf", "native"]));
  source.git("config", "core.ignoreCase", pick(["true", "false"]));
  source.git("reset", "-q", "--hard");
  expect(workFilesOf((await backedUpAndRestored(source)).path)).toEqual(workFilesOf(source.path));
});

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { projectRoot } from "./support/files.js";

/** From the top down. A folder may import only from the rows below its own. */
const LAYERS = [
  ["cli"],
  ["index.ts"],
  ["fleet", "browse"],
  ["backup", "upkeep", "inspect"],
  ["dump", "load"],
  ["repository"],
  ["pack", "bundle", "refs"],
  ["object"],
  ["base"],
];

const layerOf = (name) => LAYERS.findIndex((row) => row.includes(name.replace(/\.js$/, ".ts")));
const sources = readdirSync(join(projectRoot, "src"), { recursive: true }).filter((name) =>
  name.endsWith(".ts"),
);
const importsOf = (source) =>
  [...readFileSync(join(projectRoot, "src", source), "utf8").matchAll(/(?:from |import\()"([^"]+)"/g)].map(
    (match) => match[1],
  );

it("imports only downwards", () => {
  const wrong = sources.flatMap((source) => {
    const own = source.split("/")[0];
    const folders = importsOf(source)
      .filter((path) => path.startsWith("."))
      .map((path) => join(source, "..", path).split("/")[0]);
    return folders
      .filter((other) => other !== own && (layerOf(own) < 0 || layerOf(other) <= layerOf(own)))
      .map((other) => `${source} -> ${other}`);
  });
  expect(wrong).toEqual([]);
});

it("starts no other program", () => {
  expect(
    sources.filter((source) => importsOf(source).some((path) => path.includes("child_process"))),
  ).toEqual([]);
});

it("exports no value that nothing uses", () => {
  const read = (folder) =>
    readdirSync(join(projectRoot, folder), { recursive: true })
      .filter((name) => name.endsWith(".ts"))
      .map((name) => readFileSync(join(projectRoot, folder, name), "utf8"));
  const texts = [...read("src"), ...read("test")];
  const words = texts.map((text) => new Set(text.match(/\w+/g)));
  const exported = read("src").flatMap((text) =>
    Array.from(
      text.matchAll(/^export (?:abstract |async )?(?:function\*?|const|class) (\w+)/gm),
      ([, name]) => name,
    ),
  );
  expect(exported.filter((name) => words.filter((set) => set.has(name)).length < 2)).toEqual([]);
});

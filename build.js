import { readdirSync } from "node:fs";
import { relative } from "node:path";
import { build } from "rolldown";

// Loading a hundred small modules takes longer than a small dump, so they are joined into a few.
const workers = readdirSync("src", { recursive: true }).filter((name) => name.endsWith("-worker.ts"));
const entries = ["index.ts", "cli/main.ts", ...workers].map((name) => name.replaceAll("\\", "/"));

// So are the small libraries that most commands need. They stay dependencies, for their types and licences.
const JOINED = ["valibot", "yargs-parser", "p-limit", "tar-stream"];
const isJoined = (id, importer = ".") =>
  /^([./]|src\/|[A-Z]:)/.test(id) || JOINED.includes(id) || relative(".", importer).includes("node_modules");

await build({
  input: Object.fromEntries(entries.map((name) => [name.replace(/\.ts$/, ""), `src/${name}`])),
  external: (id, importer) => !isJoined(id, importer),
  platform: "node",
  // Chunks lie as deep as `src/cli` does, so that its path to package.json holds for both.
  output: {
    dir: "dist",
    cleanDir: true,
    comments: { legal: true, jsdoc: false, annotation: false },
    chunkFileNames: "chunks/[name].js",
    codeSplitting: {
      // A group takes in what its modules import, unless one of higher priority has that.
      groups: [
        // What it takes to open a repository.
        {
          name: "core",
          priority: 4,
          test: /src[\\/](base[\\/](?!jobs[\\/](threads|stage|output-file))|repository[\\/](gitdir|config|objects|refs))|rolldown.runtime/,
        },
        // What it takes to move its objects about.
        {
          name: "packs",
          priority: 3,
          test: /src[\\/](base|format|repository)[\\/](?!packing|integrity|protocol|forge|.*-worker)/,
        },
        {
          name: "cli",
          priority: 2,
          test: /src[\\/]cli[\\/](parser|.*commands|shared[\\/](command|console|exit-codes|same-file|signals|standard-input))/,
        },
        { name: "reading", priority: 1, test: /src[\\/]inspect[\\/](read|diff|history[\\/]listing)/ },
        { name: "work-tree", test: /src[\\/]got[\\/](run|worktree|commands[\\/]status)/ },
      ],
    },
  },
});

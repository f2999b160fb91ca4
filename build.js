import { readdirSync } from "node:fs";
import { build } from "rolldown";

// Loading a hundred small modules takes longer than a small dump, so they are joined into a few.
const workers = readdirSync("src", { recursive: true }).filter((name) => name.endsWith("-worker.ts"));
const entries = ["index.ts", "cli/main.ts", ...workers].map((name) => name.replaceAll("\\", "/"));

await build({
  input: Object.fromEntries(entries.map((name) => [name.replace(/\.ts$/, ""), `src/${name}`])),
  // Few of valibot's functions are used, and loading them all would slow every start.
  external: (id) => !/^([./]|src\/|[A-Z]:|valibot$)/.test(id),
  platform: "node",
  // Chunks lie as deep as `src/cli` does, so that its path to package.json holds for both.
  output: {
    dir: "dist",
    cleanDir: true,
    chunkFileNames: "chunks/[name].js",
    codeSplitting: {
      groups: [
        { name: "core", test: /src[\\/](base|format|repository)[\\/](?!packing|integrity|.*-worker)/ },
      ],
    },
  },
});

// Adds a bundle of what is new to a folder, and keeps it only if the whole chain is proven.
// Usage: node samples/increments.js REPOSITORY FOLDER
import { createWriteStream } from "node:fs";
import { mkdir, readdir, rename } from "node:fs/promises";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { dump, verify } from "gitbale";

const [repository, folder] = process.argv.slice(2);
await mkdir(folder, { recursive: true });
const names = (await readdir(folder)).filter((name) => name.endsWith(".bundle")).sort();
const chain = names.map((name) => join(folder, name));
const next = join(folder, `${String(chain.length + 1).padStart(4, "0")}.bundle`);

await pipeline(dump({ repository, since: chain }), createWriteStream(`${next}.new`, { flush: true }));
const { bundles } = await verify([...chain, `${next}.new`]);
await rename(`${next}.new`, next);
console.log(`${next}: ${bundles.at(-1).objects} objects`);

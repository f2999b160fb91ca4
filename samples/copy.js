// Copies a repository through a stream, with no bundle file in between.
// Usage: node samples/copy.js SOURCE DESTINATION
import { dump, load } from "gitbale";

const [source, destination] = process.argv.slice(2);
const { objects, changes } = await load(dump({ repository: source }), { repository: destination });
console.log(`${objects} objects, ${changes.length} refs changed`);

import { createRequire } from "node:module";
import { dirname, join } from "node:path";

export function packageVersion(): string {
  const require = createRequire(import.meta.url);
  return require(join(dirname(require.resolve("gitbale")), "..", "package.json")).version;
}

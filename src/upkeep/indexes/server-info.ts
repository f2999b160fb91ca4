import { basename, dirname, join } from "node:path";
import { compareText, encodeText } from "../../base/core/byte-text.js";
import { makeFoldersDurably, writeFileDurably } from "../../base/durable/durable.js";
import { readFile, statusOf } from "../../base/fs/file-system.js";
import { resolveRef } from "../../format/refs/ref-store.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { Inventory } from "../usage/inventory.js";

/** Updates the lists of refs and packs for dumb HTTP clients. Missing lists are created only if `create` is true. */
export function updateServerInfo(repository: Repository, create: boolean): void {
  const { fs, commonDir, objects } = repository;
  const update = (name: string, lines: () => string[]): void => {
    const path = join(commonDir, name);
    if (!create && !statusOf(fs, path)) return;
    const content = encodeText(lines().join(""));
    makeFoldersDurably(fs, dirname(path));
    if (!readFile(fs, path)?.equals(content)) writeFileDurably(fs, path, content);
  };
  update("info/refs", () => {
    const { values } = repository.refs.read();
    return [...values.keys()].sort(compareText).flatMap((name) => {
      const id = name === "HEAD" ? undefined : resolveRef(values, name);
      const peeled = id && objects.peel(id);
      return [...(id ? [`${id}\t${name}\n`] : []), ...(peeled ? [`${peeled}\t${name}^{}\n`] : [])];
    });
  });
  update("objects/info/packs", () => [
    ...new Inventory(repository).packs.map(({ pack }) => `P ${basename(pack.path)}\n`),
    "\n",
  ]);
}

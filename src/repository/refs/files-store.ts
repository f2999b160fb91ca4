import { dirname, join } from "node:path";
import { encodeText } from "../../base/core/byte-text.js";
import type { Work } from "../../base/core/work.js";
import { linkStatusOf, readFile, statusOf } from "../../base/fs/file-system.js";
import { parsePackedRefs } from "../../format/refs/packed-refs.js";
import {
  type PreparedTransaction,
  type RefLocation,
  type RefSnapshot,
  type RefStore,
  type RefTransaction,
  takeRootRefs,
} from "../../format/refs/ref-store.js";
import { readLogFiles } from "./files-log.js";
import { FilesTransaction } from "./files-transaction.js";
import { LEADS_NOWHERE, looseRefPath, readLooseRefs } from "./loose-refs.js";
import { mayBeUnmounted, packedRefsPath } from "./packed-file.js";

/** Git's "files" ref storage: loose ref files, which override the entries in `packed-refs`. */
export class FilesRefStore implements RefStore {
  readonly #location: RefLocation;

  constructor(location: RefLocation) {
    this.#location = location;
  }

  read(): RefSnapshot {
    const { fs, hash, commonDir } = this.#location;
    // Read loose refs first. Git packs a ref before it removes the loose file, so this order misses no ref.
    const loose = readLooseRefs(this.#location);
    const { ids: values, broken } = parsePackedRefs(readFile(fs, join(commonDir, "packed-refs")), hash);
    if (mayBeUnmounted(this.#location)) {
      broken.push({ name: "packed-refs", reason: LEADS_NOWHERE, cause: "dangling-link" });
      // `packed-refs` is a symlink here, and the folder of its target is missing or empty. Git fails if that folder is
      // missing, but ignores the symlink if the folder is empty.
      if (statusOf(fs, dirname(packedRefsPath(this.#location)))) loose.passedOver.add("packed-refs");
    }
    // Git never looks for HEAD in `packed-refs`.
    values.delete("HEAD");
    for (const [name, value] of loose.values) values.set(name, value);
    // If a loose file is broken, the ref's packed value is out of date and must not be used.
    for (const { name } of loose.broken) if (!loose.passedOver.has(name)) values.delete(name);
    return {
      values,
      broken: [...loose.broken, ...broken],
      passedOver: loose.passedOver,
      rootRefs: takeRootRefs(values),
    };
  }

  mayHave(name: string): boolean {
    const { fs, commonDir } = this.#location;
    // Look at the loose file first, so that a ref that Git is packing right now is not missed.
    if (linkStatusOf(fs, looseRefPath(this.#location, name))) return true;
    return readFile(fs, join(commonDir, "packed-refs"))?.includes(encodeText(name)) === true;
  }

  readLogs(wanted: (name: string) => boolean): Map<string, Buffer> {
    return readLogFiles(this.#location, wanted);
  }

  prepare(transaction: RefTransaction): Work<PreparedTransaction> {
    return new FilesTransaction(this.#location, transaction).prepare();
  }
}

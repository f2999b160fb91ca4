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

/** Refs as loose files over a `packed-refs` file. */
export class FilesRefStore implements RefStore {
  readonly #location: RefLocation;

  constructor(location: RefLocation) {
    this.#location = location;
  }

  read(): RefSnapshot {
    const { fs, hash, commonDir } = this.#location;
    // Loose refs first: Git packs a ref before it removes the file, so in this order none slips through.
    const loose = readLooseRefs(this.#location);
    const { ids: values, broken } = parsePackedRefs(readFile(fs, join(commonDir, "packed-refs")), hash);
    if (mayBeUnmounted(this.#location)) {
      broken.push({ name: "packed-refs", reason: LEADS_NOWHERE, cause: "dangling-link" });
      // Git fails only on a missing folder.
      if (statusOf(fs, dirname(packedRefsPath(this.#location)))) loose.passedOver.add("packed-refs");
    }
    // Git never looks for HEAD there.
    values.delete("HEAD");
    for (const [name, value] of loose.values) values.set(name, value);
    // The packed value under a broken file is an old one.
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
    // In the same order as `read`, for the same reason.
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

/** The two files that say where objects need not be: `shallow`, and the list of alternates. */

import { join } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { unquotePath } from "../../base/core/quoted-paths.js";
import type { Work } from "../../base/core/work.js";
import { readFile } from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { isSoundShallowFile } from "../../repository/integrity/refusals.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import type { ObjectPool } from "./objects/object-pool.js";
import type { LostAndFound } from "./refs/lost-found.js";
import { gitIn } from "./shared/commands.js";
import type { Repairs } from "./shared/repairs.js";
import type { SavedCopy } from "./shared/saved-copy.js";

const linesOf = (bytes: Buffer | undefined): string[] =>
  decodeText(bytes ?? Buffer.alloc(0))
    .split(/\r?\n/)
    .filter(Boolean);
const fileOf = (lines: string[]): Buffer | undefined =>
  lines.length > 0 ? encodeText(`${lines.join("\n")}\n`) : undefined;

export class ShallowRepair {
  readonly #pool: ObjectPool;
  readonly #path: string;
  readonly #seen: Buffer | undefined;
  readonly #ids: Set<string>;
  readonly #isDamaged: boolean;

  constructor(pool: ObjectPool) {
    const { fs, commonDir, hash } = pool.repository;
    this.#pool = pool;
    this.#path = join(commonDir, "shallow");
    this.#seen = readFile(fs, this.#path);
    const lines = linesOf(this.#seen);
    this.#ids = new Set(lines.filter((line) => isHexId(line, hash)));
    this.#isDamaged =
      this.#seen?.length === 0 || !isSoundShallowFile(String(this.#seen ?? ""), pool.repository);
  }

  /** Returns the commits that are lacking only because the history was cut off above them, as `copy` shows. */
  *plan(
    copy: SavedCopy | undefined,
    isLacking: (id: string) => boolean,
    lostAndFound: LostAndFound,
    repairs: Repairs,
  ): Work<Set<string>> {
    const history = new CommitHistory(this.#pool.store);
    const boundaries = (copy?.state?.shallow ?? []).filter(
      (id) => this.#pool.has(id) && history.parentIdsOf(id).some((parent) => !this.#pool.has(parent)),
    );
    let cut = boundaries.filter((id) => !this.#ids.has(id) && history.parentIdsOf(id).some(isLacking));
    const times = cut.map((id) => history.time(history.objects.find(Buffer.from(id, "hex"), 0)));
    // Older commits show that the history has been deepened since, and then the gap is a loss.
    if (
      cut.length > 0 &&
      !this.#isDamaged &&
      (yield* lostAndFound.hasUnreachedBy(
        times.reduce((a, b) => Math.min(a, b)),
        boundaries,
      ))
    )
      cut = [];
    if (cut.length > 0)
      this.#pool.job.findings.add(
        "needs-attention",
        "shallow",
        `the repository is shallow, as it was in ${copy?.label}; if it had more history, fetch that again`,
        { remedy: gitIn(this.#pool.repository, "fetch", "--unshallow") },
      );
    if (cut.length > 0 || this.#isDamaged) {
      const remedy = cut.length > 0 ? `taken from ${copy?.label}` : "its sound lines were kept";
      repairs.replace(
        { path: this.#path, seen: this.#seen, content: fileOf([...this.#ids, ...cut].sort()) },
        remedy,
      );
    }
    return new Set(cut.flatMap((id) => history.parentIdsOf(id)));
  }
}

/** Gives a function that takes the alternates which do not exist off the list, if there are any. */
export function lostAlternatesOf({ fs, commonDir }: Repository): ((repairs: Repairs) => void) | undefined {
  const folder = join(commonDir, "objects");
  const path = join(folder, "info", "alternates");
  const seen = readFile(fs, path);
  const isLost = (line: string): boolean =>
    !line.startsWith("#") && (line.includes("\0") || !realPathFrom(fs, folder, unquotePath(line)));
  const lost = linesOf(seen).filter(isLost);
  if (lost.length === 0) return undefined;
  const content = fileOf(linesOf(seen).filter((line) => !lost.includes(line)));
  const problem = `${lost.join(", ").replaceAll("\0", "") || "what it names"} does not exist`;
  return (repairs) =>
    repairs.replace({ path, seen, content }, "the repository no longer borrows from that", problem);
}

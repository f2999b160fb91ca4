import { pipeline } from "node:stream/promises";
import { extract, type Header, type Pack, pack } from "tar-stream";
import { isText } from "../../base/core/byte-text.js";
import { damaged, GitbaleError } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";
import { sink } from "../../base/jobs/stage.js";

export interface TarEntry {
  name: string;
  type: "file" | "directory" | "symlink" | "other";
  mode: number;
  size: number;
  target?: string;
}

/**
 * Writes a tar archive with no times or owners, so that the same names, modes and content always give the same bytes.
 */
export class TarWriter {
  readonly #pack: Pack = pack();
  readonly #written: Promise<void>;

  /** The error that `write` has thrown. It is kept because tar-stream reports only that the stream was closed. */
  #failure: unknown;

  constructor(write: (bytes: Buffer) => unknown) {
    const take = async (bytes: Buffer): Promise<void> => {
      try {
        await write(bytes);
      } catch (error) {
        this.#failure = error;
        throw error;
      }
    };
    this.#written = pipeline(this.#pack, sink(take));
    this.#written.catch(() => {});
  }

  async add({ name, type, mode, size, target }: TarEntry, blocks: Iterable<Uint8Array> = []): Promise<void> {
    // tar-stream writes names as UTF-8. A name that is not valid UTF-8 is also stored as JSON in a pax comment, which
    // tar ignores.
    const pax = isText(name + (target ?? "")) ? undefined : { comment: JSON.stringify({ name, target }) };
    const header = {
      name,
      type,
      mode,
      size,
      linkname: target,
      mtime: new Date(0),
      uid: 0,
      gid: 0,
      pax,
    } as Header;
    const added = new Promise<void>((resolve, reject) => {
      const settle = (error?: Error | null): void => (error ? reject(error) : resolve());
      // A small file is added as one buffer, as setting up a stream would take longer than the write.
      const whole = type === "file" && size <= BLOCK_SIZE ? Buffer.concat([...blocks]) : undefined;
      if (whole?.length === size) return void this.#pack.entry(header, whole, settle).on("error", reject);
      const entry = this.#pack.entry(header, settle).on("error", reject);
      if (type === "file") pipeline(whole ? [whole] : blocks, entry).catch(reject);
    });
    await this.#explained(Promise.race([added, this.#written]));
  }

  async finish(): Promise<void> {
    this.#pack.finalize();
    await this.#explained(this.#written);
  }

  #explained(task: Promise<void>): Promise<void> {
    return task.catch((error) => {
      throw this.#failure ?? error;
    });
  }

  abandon(): void {
    this.#pack.destroy();
  }
}

/** Hands each entry to `take`, which must read its blocks to their end or throw. */
export async function readTar(
  source: AsyncIterable<Uint8Array>,
  label: string,
  take: (entry: TarEntry, blocks: AsyncIterable<Buffer>) => Promise<void>,
): Promise<void> {
  const entries = extract();
  const read = pipeline(source, entries);
  read.catch(() => {});
  try {
    for await (const entry of entries)
      await take(entryOf(entry.header as Header), entry as AsyncIterable<Buffer>);
    await read;
  } catch (error) {
    entries.destroy();
    const isOurs = error instanceof GitbaleError || /^E[A-Z]+$/.test((error as { code?: string }).code ?? "");
    throw isOurs ? error : damaged(`${label} is not a sound tar archive: ${(error as Error).message}`);
  }
}

function entryOf({ name, type, mode = 0, size = 0, linkname, pax }: Header): TarEntry {
  const { comment } = (pax ?? {}) as { comment?: string };
  const exact = comment?.startsWith('{"name":')
    ? JSON.parse(comment)
    : { name, target: linkname ?? undefined };
  return {
    name: String(exact.name).replace(/^\.\/|\/$/g, ""),
    type: type === "file" || type === "directory" || type === "symlink" ? type : "other",
    mode: mode & 0o777,
    size,
    target: exact.target === undefined ? undefined : String(exact.target),
  };
}

import { decodeText } from "../core/byte-text.js";
import { type FileSystem, removeEmptyFolder, removeFile, unlessItFails } from "./file-system.js";

export function textOfPath(path: string | Buffer): string {
  return typeof path === "string" ? path : decodeText(path);
}

/** A file system with some of its functions replaced. */
export function withOverrides(fs: FileSystem, overrides: Partial<FileSystem>): FileSystem {
  return new Proxy(fs, {
    get: (target, name: keyof FileSystem) => overrides[name] ?? target[name]?.bind(target),
  });
}

/**
 * Wraps a file system to call `adjust` on each file or folder that it creates, with the requested mode. If `adjust`
 * throws, the new file or folder is removed.
 */
export function adjustingNewFiles(fs: FileSystem, adjust: (path: string, mode: number) => void): FileSystem {
  return withOverrides(fs, {
    openSync(path, flags, mode) {
      const isNew = flags.startsWith("w") || (flags === "a" && !fs.statSync(path, { throwIfNoEntry: false }));
      const fd = fs.openSync(path, flags, mode);
      try {
        if (isNew) adjust(textOfPath(path), mode ?? 0o666);
        return fd;
      } catch (error) {
        fs.closeSync(fd);
        unlessItFails(() => removeFile(fs, textOfPath(path)));
        throw error;
      }
    },
    mkdirSync(path, mode) {
      fs.mkdirSync(path, mode);
      try {
        adjust(textOfPath(path), mode ?? 0o777);
      } catch (error) {
        removeEmptyFolder(fs, textOfPath(path));
        throw error;
      }
    },
  });
}

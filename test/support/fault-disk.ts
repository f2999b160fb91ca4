import { createHash } from "node:crypto";
import * as real from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { memfs } from "memfs";

/** A disk's content by path, folders before what is in them: `{mode, modified, data?, target?}`. */
export function imageOf(folder, at, image = new Map()) {
  const status = real.lstatSync(folder);
  const data = status.isFile() ? real.readFileSync(folder) : undefined;
  image.set(at, {
    mode: status.mode & 0o777,
    modified: status.mtimeMs,
    data,
    target: status.isSymbolicLink() ? real.readlinkSync(folder) : undefined,
  });
  for (const name of status.isDirectory() ? real.readdirSync(folder) : [])
    imageOf(join(folder, name), `${at}/${name}`, image);
  return image;
}

export function writeImage(image, fs, root = "") {
  for (const [path, { mode, modified, data, target }] of image) {
    if (target !== undefined) fs.symlinkSync(target, root + path);
    else if (data === undefined) fs.mkdirSync(root + path, { recursive: true });
    else fs.writeFileSync(root + path, data);
    if (data === undefined) continue;
    fs.chmodSync(root + path, mode);
    fs.utimesSync(root + path, modified / 1000, modified / 1000);
  }
  return fs;
}

const hashes = new WeakMap();
function hashOf(data) {
  if (!hashes.has(data)) hashes.set(data, createHash("sha1").update(data).digest("hex"));
  return hashes.get(data);
}

/** The same for images that differ only in random names, and in what files of such names hold. */
export function digestOf(image) {
  const lines = [...image].map(([path, { data }]) => {
    const plain = path.replace(/gb[0-9a-f]{40}_\d+|-[0-9a-f]{8}(?=\.(json|ref)$)|gitbale-[0-9a-f]{16}/g, "*");
    const isVolatile = plain !== path || /gc\.pid|\.keep|\.lock|tables\.list|\/logs\//.test(path);
    return `${plain} ${data === undefined ? "" : isVolatile ? Math.sign(data.length) : hashOf(data)}`;
  });
  // Nothing is ever read from a staged folder, so only whether it is empty counts.
  const telling = lines.map((line) => line.replace(/(\.gitbale-tmp-[^/]*\/).*/, "$1"));
  return createHash("sha1")
    .update([...new Set(telling)].sort().join("\n"))
    .digest("hex");
}

const FAULTS = {
  write: ["ENOSPC", "EIO", "short"],
  fsync: ["ENOSPC", "EIO"],
  rename: ["ENOSPC", "EIO"],
  create: ["ENOSPC"],
  delete: ["EIO"],
};

/**
 * memfs behind the `fs` port, with no more promises than POSIX makes. A file's data is durable once the file is
 * synced, and never if a sync has failed. A change to a folder is durable once that folder is synced; until then it
 * may or may not survive, whatever happens to other changes. A rename is atomic.
 */
export class FaultDisk {
  /** The calls that have changed the disk, each with the faults that it can meet. */
  calls = [];
  /** `{at, fault}`: "kill" fails that call and all later ones, and "short" writes half and then finds the disk full. */
  plan;
  afterCall;
  readonly fs;
  readonly #live = memfs().fs;
  readonly #root = { entries: new Map(), mode: 0o755 };
  readonly #nodes = new Map([["/", this.#root]]);
  readonly #open = new Map();
  #changes = [];
  #isDead = false;
  #fullFor;

  constructor(image) {
    const all = new Map([[tmpdir(), {}], ...image]);
    writeImage(all, this.#live);
    for (const [path, file] of all) this.#adopt(path, { ...file, synced: file.data });
    const live = this.#live;
    const wrapped = {
      openSync: (path, flags, mode) => {
        const isNew = /[wa]/.test(flags) && !live.existsSync(path);
        const open = () => live.openSync(path, flags, mode);
        const fd = isNew
          ? this.#creating(path, { data: Buffer.alloc(0), synced: Buffer.alloc(0), mode: 0o644 }, open)
          : open();
        this.#open.set(fd, { node: this.#nodeAt(path), path: String(path) });
        return fd;
      },
      closeSync: (fd) => {
        this.#open.delete(fd);
        live.closeSync(fd);
      },
      writeSync: (fd, buffer, offset, length, position) =>
        this.#call("write", this.#open.get(fd).path, (isShort) => {
          if (this.#fullFor === fd) throw failure("ENOSPC");
          if (isShort) this.#fullFor = fd;
          const count = live.writeSync(fd, buffer, offset, isShort ? length >> 1 : length, position);
          const { node } = this.#open.get(fd);
          node.data = Buffer.alloc(live.fstatSync(fd).size);
          live.readSync(fd, node.data, 0, node.data.length, 0);
          return count;
        }),
      fsyncSync: (fd) => {
        const { node, path } = this.#open.get(fd);
        const wasSpoilt = node.isSpoilt;
        node.isSpoilt = true;
        this.#call(
          "fsync",
          path,
          () => {
            node.isSpoilt = wasSpoilt;
            if (!wasSpoilt) node.synced = node.data;
            for (const change of this.#changes)
              change.isSynced ||= change.from?.[0] === node || change.to?.[0] === node;
          },
          node.entries &&
            !this.#changes.some(({ isSynced, from, to }) => !isSynced && [from?.[0], to?.[0]].includes(node)),
        );
      },
      mkdirSync: (path, mode) =>
        live.existsSync(path) || !live.existsSync(dirname(String(path)))
          ? live.mkdirSync(path, mode)
          : this.#creating(path, { entries: new Map() }, () => live.mkdirSync(path, mode)),
      symlinkSync: (target, path) =>
        this.#creating(path, { target: String(target) }, () => live.symlinkSync(target, path)),
      linkSync: (from, to) =>
        live.lstatSync(to, { throwIfNoEntry: false }) || !live.existsSync(dirname(String(to)))
          ? live.linkSync(from, to)
          : this.#creating(to, this.#nodeAt(from), () => live.linkSync(from, to)),
      renameSync: (from, to) =>
        this.#call("rename", to, () => {
          live.renameSync(from, to);
          this.#changes.push({ node: this.#nodeAt(from), from: this.#placeOf(from), to: this.#placeOf(to) });
          this.#move(String(from), String(to));
        }),
      unlinkSync: (path) => this.#deleting(path, () => live.unlinkSync(path)),
      rmdirSync: (path) =>
        live.readdirSync(path).length > 0
          ? live.rmdirSync(path)
          : this.#deleting(path, () => live.rmdirSync(path)),
      rmSync: (path, options) => this.#deleting(path, () => live.rmSync(path, options)),
    };
    this.fs = new Proxy(live, { get: (target, name) => wrapped[name] ?? target[name].bind(target) });
  }

  /** The next process, on the disk as the last one left it. */
  revive() {
    this.plan = undefined;
    this.#isDead = false;
    this.#fullFor = undefined;
  }

  get openFiles() {
    return [...this.#open.values()].map(({ path }) => path);
  }

  /** The disk after a power cut. `survives` picks among the changes to folders that were not synced. */
  image(survives = (_change, _position) => false, keepsData = false) {
    const folders = new Map();
    const entriesOf = (folder) =>
      folders.get(folder) ?? folders.set(folder, new Map(folder.entries)).get(folder);
    let position = 0;
    for (const change of this.#changes) {
      const { node, from, to } = change;
      if (!change.isSynced && !survives(change, position++)) continue;
      if (from && entriesOf(from[0]).get(from[1]) === node) entriesOf(from[0]).delete(from[1]);
      if (to) entriesOf(to[0]).set(to[1], node);
    }
    const [image, now] = [new Map(), Date.now()];
    const visit = (path, node) => {
      if (path === tmpdir()) return;
      if (path)
        image.set(path, {
          mode: node.mode,
          modified: node.modified ?? now,
          target: node.target,
          data: keepsData ? node.data : node.synced,
        });
      for (const [name, child] of node.entries ? entriesOf(node) : []) visit(`${path}/${name}`, child);
    };
    visit("", this.#root);
    return image;
  }

  /** The disk as a running program sees it. */
  get current() {
    return this.image(() => true, true);
  }

  /** What a power cut may leave: none of the unsynced changes, all, or the deletions; and each alone, and all but each. */
  cuts(withSingles) {
    const count = withSingles ? this.#changes.filter(({ isSynced }) => !isSynced).length : 0;
    const singles = Array.from({ length: count }, (_, one) => [
      (_change, i) => i === one,
      (_change, i) => i !== one,
    ]);
    return [() => false, () => true, ({ to }) => !to, ...singles.flat()].map((survives) =>
      this.image(survives),
    );
  }

  #call(kind, path, action, changesNothing = false) {
    if (this.#isDead) throw failure("EIO");
    const at = this.calls.push({ kind, path: String(path), faults: FAULTS[kind], changesNothing }) - 1;
    const fault = this.plan?.at === at ? this.plan.fault : undefined;
    this.#isDead = fault === "kill";
    if (fault && fault !== "short") throw failure(this.#isDead ? "EIO" : fault);
    const result = action(fault === "short");
    if (!changesNothing) this.afterCall?.();
    return result;
  }

  #creating(path, node, action) {
    return this.#call("create", path, () => {
      const result = action();
      this.#changes.push({ node, to: this.#placeOf(path) });
      this.#nodes.set(String(path), node);
      return result;
    });
  }

  #deleting(path, action) {
    if (!this.#live.lstatSync(path, { throwIfNoEntry: false })) return action();
    return this.#call("delete", path, () => {
      action();
      this.#changes.push({ node: this.#nodeAt(path), from: this.#placeOf(path) });
      this.#move(String(path), undefined);
    });
  }

  #adopt(path, file) {
    if (!this.#nodes.has(dirname(path))) this.#adopt(dirname(path), {});
    if (this.#nodes.has(path)) return;
    const node =
      file.data === undefined && file.target === undefined ? { ...file, entries: new Map() } : file;
    this.#nodes.get(dirname(path)).entries.set(basename(path), node);
    this.#nodes.set(path, node);
  }

  #move(from, to) {
    for (const [path, node] of [...this.#nodes]) {
      if (path !== from && !path.startsWith(`${from}/`)) continue;
      this.#nodes.delete(path);
      if (to) this.#nodes.set(to + path.slice(from.length), node);
    }
  }

  #nodeAt(path) {
    return this.#nodes.get(String(path).replace(/(?<=.)\/$/, ""));
  }

  #placeOf(path) {
    return [this.#nodeAt(dirname(String(path))), basename(String(path))];
  }
}

function failure(code) {
  return Object.assign(new Error(`${code}: an injected fault`), { code });
}

import { randomUUID } from "node:crypto";
import { isRunning, thisProcess } from "./process-identity.js";

const MARK = /gb([0-9a-f]{8})([0-9a-f]{6})([0-9a-f]{8})([0-9a-f]{6})([0-9a-f]{12})_(\d{1,10})/;

/**
 * A random id for this thread. Each thread loads its own copy of this module, and knows only the marks that it made.
 */
const thread = randomUUID().slice(-6);
const held = new Set<string>();
let serial = 0;

/**
 * A unique text that identifies this machine and process. It goes into locks and temporary names, so that a later run
 * can tell whether their owner is still running.
 */
export class OwnerMark {
  readonly text: string;

  constructor() {
    const { machine, boot, space, start, pid } = thisProcess();
    const number = (serial++ % 2 ** 24).toString(16).padStart(6, "0");
    this.text = `gb${machine}${boot}${space}${start}${thread}${number}_${pid}`;
    held.add(this.text);
  }

  /** Gives the mark up. Any file that still has the mark counts as abandoned from now on. */
  release(): void {
    held.delete(this.text);
  }
}

interface MarkedOwner {
  mark: string;
  pid: number;
  /** Whether the owner is still running. `undefined` if that cannot be known, as when it is on another machine. */
  isAlive(): boolean | undefined;
}

/** Finds an `OwnerMark` in a file name or a lock's content, and describes its owner. */
export function markIn(text: string): MarkedOwner | undefined {
  const [mark, machine, boot, space, start, number, digits] = MARK.exec(text) ?? [];
  if (!mark) return undefined;
  const pid = Number(digits);
  const isOwn = (): boolean =>
    pid === process.pid && machine === thisProcess().machine && number.startsWith(thread);
  return {
    mark,
    pid,
    isAlive: () => (isOwn() ? held.has(mark) : isRunning({ machine, boot, space, start, pid })),
  };
}

/** Whether a text contains the `OwnerMark` of a run that has certainly ended. */
export function isAbandoned(text: string): boolean {
  return markIn(text)?.isAlive() === false;
}

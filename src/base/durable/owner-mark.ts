import { randomUUID } from "node:crypto";
import { isRunning, thisProcess } from "./process-identity.js";

const MARK = /gb([0-9a-f]{8})([0-9a-f]{6})([0-9a-f]{8})([0-9a-f]{6})([0-9a-f]{12})_(\d{1,10})/;

/** Each thread has its own copy of this module, and knows only of its own marks. */
const thread = randomUUID().slice(-6);
const held = new Set<string>();
let serial = 0;

/**
 * Names a lock or a temporary file so that a later run can tell whether anyone still needs it.
 */
export class OwnerMark {
  readonly text: string;

  constructor() {
    const { machine, boot, space, start, pid } = thisProcess();
    const number = (serial++ % 2 ** 24).toString(16).padStart(6, "0");
    this.text = `gb${machine}${boot}${space}${start}${thread}${number}_${pid}`;
    held.add(this.text);
  }

  /** From now on, whatever still bears the mark counts as left over. */
  release(): void {
    held.delete(this.text);
  }
}

interface MarkedOwner {
  mark: string;
  pid: number;
  /** `undefined` where it cannot be known, as on another machine. */
  isAlive(): boolean | undefined;
}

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

/** Whether a text has the mark of a run that is known to be over. */
export function isAbandoned(text: string): boolean {
  return markIn(text)?.isAlive() === false;
}

import { grouped, timed } from "../../base/core/format.js";
import type { Progress } from "../../base/jobs/job.js";

const REDRAW_MS = 100;
const BAR_WIDTH = 20;

/** One line on a terminal: phase, count, rate and time left. */
export class ProgressBar {
  readonly #terminal: NodeJS.WriteStream;
  #progress: Progress = { phase: "", done: 0 };
  #phaseStart = 0;
  /**
   * How long the phase had run when its count last changed. The time left is estimated from this value, so that the
   * estimate does not grow during one slow item.
   */
  #seconds = 0;
  #drawnAt = 0;
  #visible = false;
  #redraw: NodeJS.Timeout | undefined;

  constructor(terminal: NodeJS.WriteStream) {
    this.#terminal = terminal;
  }

  update(progress: Progress): void {
    const now = performance.now();
    const isNew = progress.phase !== this.#progress.phase || progress.done < this.#progress.done;
    if (isNew) this.#phaseStart = now;
    if (isNew || progress.done !== this.#progress.done) this.#seconds = (now - this.#phaseStart) / 1000;
    this.#progress = progress;
    if (!this.#visible || now - this.#drawnAt >= REDRAW_MS) this.#draw();
    // An update that comes too soon is drawn later instead of being dropped, since the next update may be minutes away.
    else this.#redraw ??= setTimeout(() => this.#draw(), REDRAW_MS).unref();
  }

  clear(): void {
    this.#cancelRedraw();
    if (this.#visible) this.#terminal.write("\r\x1b[K");
    this.#visible = false;
  }

  #draw(): void {
    this.#cancelRedraw();
    // Writing in the last column would make some terminals wrap.
    const width = (this.#terminal.columns || 80) - 1;
    this.#terminal.write(`\r${progressLine(this.#progress, this.#seconds, width)}\x1b[K`);
    this.#drawnAt = performance.now();
    this.#visible = true;
  }

  #cancelRedraw(): void {
    clearTimeout(this.#redraw);
    this.#redraw = undefined;
  }
}

/**
 * The longest form of the progress line that fits `width`. To shorten the line, whole fields are dropped, because a
 * truncated number would be misread.
 */
function progressLine({ phase, done, total }: Progress, seconds: number, width: number): string {
  const rate = seconds > 0.2 ? done / seconds : 0;
  const filled = total ? Math.min(BAR_WIDTH, Math.floor((BAR_WIDTH * done) / total)) : 0;
  const bar = total ? `[${"#".repeat(filled).padEnd(BAR_WIDTH, "-")}]` : "";
  const count = total ? `${grouped(done)}/${grouped(total)}` : done > 0 ? grouped(done) : "";
  const speed = rate >= 1 ? `${grouped(rate)}/s` : "";
  const left = rate > 0 && total ? `${timed(Math.max(0, total - done) / rate)} left` : "";
  const choices = [
    [phase, bar, count, speed, left],
    [phase, bar, count, left],
    [phase, count, left],
    [count, left],
    [count],
  ];
  return choices.map((parts) => parts.filter(Boolean).join(" ")).find((line) => line.length <= width) ?? "";
}

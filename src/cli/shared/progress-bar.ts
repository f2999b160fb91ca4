import { grouped, timed } from "../../base/core/format.js";
import type { Progress } from "../../base/jobs/job.js";

const REDRAW_MS = 100;
const BAR_WIDTH = 20;

/** One line on a terminal: phase, count, rate and time left. */
export class ProgressBar {
  readonly #terminal: NodeJS.WriteStream;
  #phase = "";
  #phaseStart = 0;
  #drawnAt = 0;
  #visible = false;

  constructor(terminal: NodeJS.WriteStream) {
    this.#terminal = terminal;
  }

  update({ phase, done, total }: Progress): void {
    const now = performance.now();
    if (phase !== this.#phase) {
      this.#phase = phase;
      this.#phaseStart = now;
    }
    if (this.#visible && now - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = now;
    const seconds = (now - this.#phaseStart) / 1000;
    const rate = seconds > 0.2 ? done / seconds : 0;
    const parts = [phase];
    if (total) {
      const filled = Math.min(BAR_WIDTH, Math.floor((BAR_WIDTH * done) / total));
      parts.push(`[${"#".repeat(filled).padEnd(BAR_WIDTH, "-")}]`, `${grouped(done)}/${grouped(total)}`);
    } else if (done > 0) {
      parts.push(grouped(done));
    }
    if (rate > 0) parts.push(`${grouped(rate)}/s`);
    if (rate > 0 && total) parts.push(`${timed(Math.max(0, total - done) / rate)} left`);
    this.#terminal.write(`\r${parts.join(" ").slice(0, (this.#terminal.columns || 80) - 1)}\x1b[K`);
    this.#visible = true;
  }

  clear(): void {
    if (this.#visible) this.#terminal.write("\r\x1b[K");
    this.#visible = false;
  }
}

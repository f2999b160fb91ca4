import { toGitbaleError } from "../base/core/errors.js";
import { grouped } from "../base/core/format.js";
import type { Work } from "../base/core/work.js";
import type { Progress } from "../base/jobs/job.js";
import { searchPattern } from "../inspect/history/search.js";
import { commonKeys, SAME_AS, simply } from "./common-keys.js";
import { Panes } from "./panes.js";
import { Screen } from "./screen.js";
import { type Action, type Outcome, View } from "./views/view.js";

const REDRAW_MS = 30;
/** Work that has run for this long counts as slow, and the status line then shows its progress. */
const SLOW_AFTER_MS = 200;
const MOST_DIGITS = 7;
/** The keys that prompt for a pattern: `/` to search, and `&` to filter a log. */
const PROMPTS = ["/", "&"];
const STOP_KEYS = ["ESCAPE", "CTRL_G"];

/** The browser's main loop. It passes keys to the views in the order typed, and redraws the screen. */
export class Browser {
  readonly #panes: Panes;
  readonly #screen = new Screen(
    (key, isCharacter) => this.#receive(key, isCharacter),
    () => this.#draw(),
  );
  readonly #onFailure: (error: unknown) => void;
  readonly #keys: { key: string; isCharacter: boolean }[] = [];
  readonly #ended = new AbortController();
  /** Stops the action that is running. Undefined when no action is running. */
  #stop: AbortController | undefined;
  #wake = (): void => {};
  #status = "";
  /** The pattern typed so far at a prompt, or undefined if no prompt is open. `#prompt` is the key that opened it. */
  #typed: string | undefined;
  #prompt = "/";
  /** The digits typed so far of a repeat count, as in `5j`. */
  #digits = "";
  #isSlow = false;
  /** When loading of the visible rows began, or undefined if they are all loaded. */
  #fillingSince: number | undefined;
  #pattern: RegExp | undefined;

  constructor(first: View, onFailure: (error: unknown) => void) {
    this.#panes = new Panes(first);
    this.#onFailure = onFailure;
  }

  /** Runs the browser until the user quits. It restores the terminal even after an error or an interruption. */
  async run(interruption: AbortSignal): Promise<void> {
    const { signal } = this.#ended;
    interruption.throwIfAborted();
    interruption.addEventListener("abort", () => this.#end(), { signal });
    try {
      this.#screen.take();
      while (!signal.aborted && this.#panes.focused) {
        const view = this.#panes.focused;
        this.#draw();
        // A key typed ahead waits until the selected row is loaded, as it may act on that row. `q` never waits.
        const isReady = view.isFilled || view.current !== undefined || this.#keys[0]?.key === "q";
        const next = isReady ? this.#keys.shift() : undefined;
        if (next) await this.#handle(view, next.key, next.isCharacter);
        else await this.#idle();
      }
    } finally {
      this.#end();
      this.#screen.release();
    }
    interruption.throwIfAborted();
  }

  #end(): void {
    this.#ended.abort();
    this.#stop?.abort();
    this.#wake();
  }

  /** Queues a key, so that typing ahead is safe. Only the keys that quit or stop slow work take effect at once. */
  #receive(key: string, isCharacter: boolean): void {
    const isTyping = this.#typed !== undefined || this.#keys.some((waiting) => PROMPTS.includes(waiting.key));
    if (key === "CTRL_C") process.kill(process.pid, "SIGINT");
    else if (key === "Q" && !isTyping) this.#end();
    else if (this.#stop && (STOP_KEYS.includes(key) || (key === "BACKSPACE" && this.#isSlow)))
      this.#stop.abort();
    else if (
      !this.#stop &&
      this.#typed === undefined &&
      this.#isFillingSlowly() &&
      [...STOP_KEYS, "BACKSPACE"].includes(key)
    )
      this.#stopFilling();
    else this.#keys.push({ key, isCharacter });
    this.#wake();
  }

  #isFillingSlowly(): boolean {
    return performance.now() - (this.#fillingSince ?? Infinity) > SLOW_AFTER_MS;
  }

  /** Returns a visible view whose rows are still loading, preferring the view that has the focus. */
  #unfilledView(): View | undefined {
    return [this.#panes.focused, ...this.#panes.shown(this.#screen.width)].find(
      (view) => view?.isFilled === false,
    );
  }

  #stopFilling(): void {
    const view = this.#unfilledView();
    if (view) view.isStopped = true;

    this.#keys.length = 0;
    this.#fillingSince = undefined;
    this.#status = "Stopped";
  }

  /**
   * Runs one slice of work between keys: loading visible rows, or else background work. With none, it waits for a key.
   */
  async #idle(): Promise<void> {
    const views = this.#panes.shown(this.#screen.width);
    const view = this.#unfilledView() ?? views.find(({ background }) => background);
    this.#fillingSince = view?.isFilled === false ? (this.#fillingSince ?? performance.now()) : undefined;
    if (!view) {
      await new Promise<void>((wake) => {
        this.#wake = wake;
      });
      return;
    }
    const work = view.isFilled ? (view.background as Work<void>) : view.need(view.selected + view.height + 1);
    try {
      if (advance(work)?.done && work === view.background) view.background = undefined;
    } catch (error) {
      this.#fail(error);
    }
    if (view.isFilled) this.#fillingSince = undefined;
    await new Promise(setImmediate);
  }

  async #handle(view: View, key: string, isCharacter: boolean): Promise<void> {
    this.#status = "";
    if (this.#typed === undefined && /^[1-9]\d*$/.test(this.#digits + key)) {
      this.#digits = (this.#digits + key).slice(0, MOST_DIGITS);
      return;
    }
    const count = this.#digits === "" ? undefined : Number(this.#digits);
    this.#digits = "";
    const action =
      this.#typed === undefined
        ? this.#actionOf(view, key)
        : this.#type(view, SAME_AS[key] === "ENTER" ? "ENTER" : key, isCharacter);
    this.#stop = new AbortController();
    try {
      const outcome = await this.#perform(action, count, this.#stop.signal);
      this.#status = typeof outcome === "string" ? outcome : "";
      if (outcome instanceof View) this.#panes.open(outcome);
    } catch (error) {
      if (this.#stop.signal.aborted) this.#status = "Stopped";
      else this.#fail(error);
    }
    if (this.#stop.signal.aborted) this.#stopFilling();
    this.#stop = undefined;
    this.#isSlow = false;
  }

  async #perform(
    action: Action | undefined,
    count: number | undefined,
    signal: AbortSignal,
  ): Promise<Outcome> {
    const start = performance.now();
    const show = (what: string): void => {
      if (performance.now() - start < SLOW_AFTER_MS) return;
      this.#isSlow = true;
      this.#status = `${what}; Esc stops`;
      this.#draw();
    };
    const onProgress = ({ phase, done, total }: Progress): void =>
      show(total ? `${phase} ${grouped(done)}/${grouped(total)}` : phase);
    const result = await action?.({ signal, onProgress, count });
    if (typeof result !== "object" || result instanceof View) return result;
    for (;;) {
      const step = advance(result);
      if (step?.done) return step.value;
      show("Reading");
      await new Promise(setImmediate);
      signal.throwIfAborted();
    }
  }

  #actionOf(view: View, key: string): Action | undefined {
    const again =
      (step: number): Action =>
      ({ count = 1 }) =>
        this.#pattern ? searchRepeatedly(view, this.#pattern, step, count) : "Search with / first";
    const ask = simply(() => {
      this.#prompt = key;
      this.#setTyped("");
    });
    if (key === "CTRL_L") this.#screen.forget();
    const common: Record<string, Action | undefined> = {
      ...commonKeys(view, this.#panes, this.#screen.width),
      Q: simply(() => this.#end()),
      "/": ask,
      "&": view.limitTo && ask,
      n: again(1),
      N: again(-1),
      CTRL_Z: simply(() => this.#suspend()),
    };
    const usual = SAME_AS[key] ?? key;
    return view.actions[key] ?? view.actions[usual] ?? common[usual];
  }

  #type(view: View, key: string, isCharacter: boolean): Action | undefined {
    const typed = this.#typed ?? "";
    if (isCharacter) this.#setTyped(typed + key);
    if (key === "BACKSPACE") this.#setTyped(typed === "" ? undefined : [...typed].slice(0, -1).join(""));
    if (key === "CTRL_U") this.#setTyped("");
    if (STOP_KEYS.includes(key) || key === "ENTER") this.#setTyped(undefined);
    if (key !== "ENTER") return undefined;
    if (this.#prompt === "&") return () => view.limitTo?.(typed === "" ? undefined : searchPattern(typed));
    return () => {
      if (typed !== "") this.#pattern = searchPattern(typed);
      return this.#pattern && view.search(this.#pattern, 1, view.selected);
    };
  }

  #setTyped(typed: string | undefined): void {
    this.#typed = typed;
  }

  /** Suspends the process, for Ctrl-Z. It returns when the shell resumes the process. */
  #suspend(): void {
    if (process.platform === "win32") return;
    this.#screen.release();
    process.kill(0, "SIGTSTP");
    this.#screen.take();
  }

  #fail(error: unknown): void {
    this.#onFailure(error);
    this.#status = toGitbaleError(error).message;
  }

  #draw(): void {
    const { width, height } = this.#screen;
    const status =
      this.#typed === undefined
        ? this.#digits
          ? `:${this.#digits}`
          : this.#status || (this.#isFillingSlowly() ? "Reading; Esc stops" : "? lists the keys")
        : this.#prompt + this.#typed;
    this.#screen.draw([...this.#panes.layOut(width, height - 1), [{ width, line: [["plain", status]] }]]);
    this.#wake();
  }
}

/** Runs work until it ends or the screen must be redrawn. Returns undefined if the work is not finished. */
function advance<T>(work: Work<T>): IteratorReturnResult<T> | undefined {
  for (const due = performance.now() + REDRAW_MS; performance.now() < due; ) {
    const step = work.next();
    if (step.done) return step;
  }
  return undefined;
}

function* searchRepeatedly(view: View, pattern: RegExp, step: number, count: number): Work<Outcome> {
  let outcome: Outcome;
  for (let left = count; left > 0 && outcome === undefined; left--)
    outcome = yield* view.search(pattern, step);
  return outcome;
}

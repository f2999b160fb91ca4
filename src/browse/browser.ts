import { toGitbaleError } from "../base/core/errors.js";
import { grouped } from "../base/core/format.js";
import type { Work } from "../base/core/work.js";
import type { Progress } from "../base/jobs/job.js";
import { searchPattern } from "../inspect/history/search.js";
import { Panes } from "./panes.js";
import { Screen } from "./screen.js";
import { HelpView } from "./views/help-view.js";
import { type Action, type Outcome, View } from "./views/view.js";

const REDRAW_MS = 30;
/** Work shows itself only once it has taken this long. */
const PATIENCE_MS = 200;
const SIDEWAYS = 8;

const SAME_AS: Record<string, string> = {
  DOWN: "j",
  CTRL_N: "j",
  UP: "k",
  CTRL_P: "k",
  PAGE_DOWN: "CTRL_F",
  " ": "CTRL_F",
  PAGE_UP: "CTRL_B",
  HOME: "g",
  END: "G",
  LEFT: "h",
  RIGHT: "l",
  KP_ENTER: "ENTER",
  CTRL_J: "ENTER",
  F1: "?",
  H: "?",
};

/** Hands keys to the views, one after another, and keeps the screen current. */
export class Browser {
  readonly #panes: Panes;
  readonly #screen = new Screen(
    (key, isCharacter) => this.#receive(key, isCharacter),
    () => this.#draw(),
  );
  readonly #onFailure: (error: unknown) => void;
  readonly #keys: { key: string; isCharacter: boolean }[] = [];
  readonly #ended = new AbortController();
  /** Set while an action runs. */
  #stop: AbortController | undefined;
  #wake = (): void => {};
  #status = "";
  /** The search that is being typed. */
  #typed: string | undefined;
  #pattern: RegExp | undefined;

  constructor(first: View, onFailure: (error: unknown) => void) {
    this.#panes = new Panes(first);
    this.#onFailure = onFailure;
  }

  /** Gives the terminal back however it ends. */
  async run(interruption: AbortSignal): Promise<void> {
    const { signal } = this.#ended;
    interruption.throwIfAborted();
    interruption.addEventListener("abort", () => this.#end(), { signal });
    try {
      this.#screen.take();
      while (!signal.aborted && this.#panes.focused) {
        const view = this.#panes.focused;
        this.#draw();
        // Keys that were typed ahead wait for the row that they are meant for, but closing never waits.
        const isReady = view.isComplete || view.current !== undefined || this.#keys[0]?.key === "q";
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

  /** A few keys act at once. The rest wait their turn, so that typing ahead is safe. */
  #receive(key: string, isCharacter: boolean): void {
    const isTyping = this.#typed !== undefined || this.#keys.some((waiting) => waiting.key === "/");
    if (key === "CTRL_C") process.kill(process.pid, "SIGINT");
    else if (key === "Q" && !isTyping) this.#end();
    else if (key === "ESCAPE" && this.#stop) this.#stop.abort();
    else this.#keys.push({ key, isCharacter });
    this.#wake();
  }

  /** Finds the rows that are in sight, then does background work, until a key comes. */
  async #idle(): Promise<void> {
    const views = this.#panes.shown(this.#screen.width);
    const view = views.find(({ isFilled }) => !isFilled) ?? views.find(({ background }) => background);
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
    await new Promise(setImmediate);
  }

  async #handle(view: View, key: string, isCharacter: boolean): Promise<void> {
    this.#status = "";
    const action =
      this.#typed === undefined
        ? this.#actionOf(view, SAME_AS[key] ?? key)
        : this.#type(view, SAME_AS[key] === "ENTER" ? "ENTER" : key, isCharacter);
    this.#stop = new AbortController();
    try {
      const outcome = await this.#perform(action, this.#stop.signal);
      this.#status = typeof outcome === "string" ? outcome : "";
      if (outcome instanceof View) this.#panes.open(outcome);
    } catch (error) {
      if (this.#stop.signal.aborted) this.#status = "Stopped";
      else this.#fail(error);
    }
    if (this.#stop.signal.aborted) this.#keys.length = 0;
    this.#stop = undefined;
  }

  async #perform(action: Action | undefined, signal: AbortSignal): Promise<Outcome> {
    const start = performance.now();
    const show = (what: string): void => {
      if (performance.now() - start < PATIENCE_MS) return;
      this.#status = `${what}; Esc stops`;
      this.#draw();
    };
    const onProgress = ({ phase, done, total }: Progress): void =>
      show(total ? `${phase} ${grouped(done)}/${grouped(total)}` : phase);
    const result = await action?.({ signal, onProgress });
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
    const panes = this.#panes;
    const simply =
      (change: () => unknown): Action =>
      () =>
        void change();
    const scroll = (left: number): Action => simply(() => Object.assign(view, { left: Math.max(0, left) }));
    const again =
      (step: number): Action =>
      () =>
        this.#pattern ? view.search(this.#pattern, step) : "Search with / first";
    const common: Record<string, Action> = {
      j: () => view.move(1),
      k: () => view.move(-1),
      CTRL_F: () => view.move(view.height),
      CTRL_B: () => view.move(-view.height),
      CTRL_D: () => view.move(Math.ceil(view.height / 2)),
      CTRL_U: () => view.move(-Math.ceil(view.height / 2)),
      g: () => view.move(-view.selected),
      G: () => view.move(Infinity),
      h: scroll(view.left - SIDEWAYS),
      l: scroll(view.left + SIDEWAYS),
      0: scroll(0),
      q: simply(() => panes.close()),
      Q: simply(() => this.#end()),
      BACKSPACE: simply(() => view.goUp() || panes.isLast || panes.close()),
      TAB: simply(() => panes.switchFocus()),
      f: simply(() => panes.toggleFull()),
      "/": simply(() => this.#setTyped("")),
      n: again(1),
      N: again(-1),
      "?": () => (view instanceof HelpView ? void panes.close() : new HelpView()),
      CTRL_L: simply(() => this.#screen.forget()),
      CTRL_Z: simply(() => this.#suspend()),
    };
    return view.actions[key] ?? common[key];
  }

  #type(view: View, key: string, isCharacter: boolean): Action | undefined {
    const typed = this.#typed ?? "";
    if (isCharacter) this.#setTyped(typed + key);
    if (key === "BACKSPACE") this.#setTyped(typed === "" ? undefined : [...typed].slice(0, -1).join(""));
    if (key === "CTRL_U") this.#setTyped("");
    if (key === "ESCAPE" || key === "ENTER") this.#setTyped(undefined);
    if (key !== "ENTER") return undefined;
    return () => {
      if (typed !== "") this.#pattern = searchPattern(typed);
      return this.#pattern && view.search(this.#pattern, 1, view.selected);
    };
  }

  #setTyped(typed: string | undefined): void {
    this.#typed = typed;
  }

  /** The call returns when the shell lets us go on. */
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
    const status = this.#typed === undefined ? this.#status || "? lists the keys" : `/${this.#typed}`;
    this.#screen.draw([...this.#panes.layOut(width, height - 1), [{ width, line: [["plain", status]] }]]);
    this.#wake();
  }
}

/** Runs work until it ends, or the screen is due. */
function advance<T>(work: Work<T>): IteratorReturnResult<T> | undefined {
  for (const due = performance.now() + REDRAW_MS; performance.now() < due; ) {
    const step = work.next();
    if (step.done) return step;
  }
  return undefined;
}

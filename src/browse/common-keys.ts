import type { Work } from "../base/core/work.js";
import type { Panes } from "./panes.js";
import { columnsOf } from "./screen.js";
import { HelpView } from "./views/help-view.js";
import type { Action, Outcome, View } from "./views/view.js";

const SIDEWAYS = 8;

/** Maps a key to the key that it is an alias for. A view's own action for a key overrides the alias. */
export const SAME_AS: Record<string, string> = {
  DOWN: "j",
  CTRL_N: "j",
  UP: "k",
  CTRL_P: "k",
  PAGE_DOWN: "CTRL_F",
  " ": "CTRL_F",
  PAGE_UP: "CTRL_B",
  b: "CTRL_B",
  d: "CTRL_D",
  u: "CTRL_U",
  "=": "HOME",
  "*": "END",
  h: "LEFT",
  l: "RIGHT",
  T: "t",
  R: "r",
  ".": ">",
  ",": "<",
  KP_ENTER: "ENTER",
  CTRL_J: "ENTER",
  F1: "H",
};

/** Makes a key's action from a function that takes the repeat count and finishes at once. */
export function simply(change: (count: number) => unknown): Action {
  return ({ count = 1 }) => void change(count);
}

/** Returns the actions that all views share: moving within a view, and switching or resizing panes. */
export function commonKeys(view: View, panes: Panes, screenWidth: number): Record<string, Action> {
  const moving =
    (rows: number): Action =>
    ({ count = 1 }) =>
      view.move(rows * count);
  const goingTo =
    (usual: number): Action =>
    ({ count = usual }): Work<Outcome> =>
      view.move(count - 1 - view.selected);
  const scroll = (left: number): number => Object.assign(view, { left: Math.max(0, left) }).left;
  const widest = (): number =>
    Math.max(0, ...view.visible(view.height).map((item) => columnsOf(view.line(item))));
  const halfPage = Math.ceil(view.height / 2);
  const grow = (steps: number): unknown => panes.shown(screenWidth).length > 1 && panes.grow(steps);
  const toggleFull = simply(() => panes.toggleFull());
  return {
    j: moving(1),
    k: moving(-1),
    CTRL_F: moving(view.height),
    CTRL_B: moving(-view.height),
    CTRL_D: moving(halfPage),
    CTRL_U: moving(-halfPage),
    g: goingTo(1),
    G: goingTo(Infinity),
    HOME: () => view.move(-view.selected),
    END: () => view.move(Infinity),
    LEFT: simply((count) => scroll(view.left - SIDEWAYS * count)),
    RIGHT: simply((count) =>
      scroll(Math.min(view.left + SIDEWAYS * count, Math.max(view.left, widest() - 1))),
    ),
    0: simply(() => scroll(0)),
    $: simply(() => scroll(widest() - view.width + 1)),
    q: simply(() => panes.close()),
    BACKSPACE: simply((count) => {
      if (!view.goUp() && !panes.isLast) return panes.close();
      for (let left = count - 1; left > 0 && view.goUp(); ) left--;
    }),
    TAB: simply(() => panes.switchFocus()),
    F: toggleFull,
    f: panes.canSplit(screenWidth) ? toggleFull : moving(view.height),
    S: simply(() => panes.toggleStacked()),
    "+": simply(grow),
    "-": simply((count) => grow(-count)),
    "?": () => (view instanceof HelpView ? void panes.close() : new HelpView(view.helpSection, true)),
    H: () => (view instanceof HelpView ? view.toggleAll() : new HelpView(view.helpSection, false)),
  };
}

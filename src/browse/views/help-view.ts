import type { Line } from "../../inspect/read/lines.js";
import { View } from "./view.js";

const HELP = `Everywhere (a number before a move repeats it)
  j k, arrows    down, up              h l 0 $        left, right, start, end
  Ctrl-f Ctrl-b  a page down, up       d u            half a page
  g G, = *       first, last           5g             line 5
  Backspace      the parent            q Q            close this view, quit
  Tab F          other pane, only one  S + -          stack panes, resize
  / n N          search, next, back    Esc Ctrl-g     stop a slow operation
  Ctrl-n Ctrl-p  down, up              ? H F1         all keys, this view's
  Space f, b     a page down, up       T R            as t and r
Snapshots
  Enter          open the snapshot     t r            its tree, its refs
Log
  Enter Space    the commit's diff     t r            its tree, the refs
  B              merged commits        m              pick, to compare on Enter
  & @            limit, committers     Ctrl-l         reload
  > . < ,        down, up
Diff
  [ ]            less, more context    < , K  > . J   previous, next commit
  ( ) { }        by file, by hunk      p A            save, other algorithm
  w              ignore white space    a              treat binary files as text
Blame
  Enter L        the line's diff, log  b c            blame at the line's commit
  p              blame at its parent   B C, A         back, other algorithm
Tree
  Enter          a folder, or a blame  l L, r         the entry's log, the refs
  i              ids                   o              order by name or size
Refs
  Enter t        the ref's log, tree   Ctrl-l         reload
  i m            ids, dates            o              order by name or date`;

export class HelpView extends View<string> {
  override hasCursor = false;
  override fillsScreen = true;
  readonly actions = {};
  readonly helpSection: string;
  #showsAll: boolean;

  constructor(section: string, showsAll: boolean) {
    super();
    this.helpSection = section;
    this.#showsAll = !showsAll;
    this.toggleAll();
  }

  /** Switches between showing the keys of all views, and only those of the view from which the help was opened. */
  toggleAll(): undefined {
    this.#showsAll = !this.#showsAll;
    const sections = HELP.split(/\n(?=\w)/).filter(
      (text, i) => this.#showsAll || i === 0 || text.startsWith(this.helpSection),
    );
    this.fill(sections.join("\n").split("\n"));
  }

  title(): string {
    return "help";
  }

  line(text: string): Line {
    return [[text.startsWith(" ") ? "plain" : "heading", text]];
  }
}

import type { Line } from "../../inspect/read/lines.js";
import { View } from "./view.js";

const HELP = `Everywhere
  j k, arrows    down, up              h l 0          left, right, to the start
  Ctrl-f Ctrl-b  a page down, up       Ctrl-d Ctrl-u  half a page
  g G            first, last           Enter          open
  Backspace      the parent            q Q            close this view, quit
  Tab            the other pane        f              one pane or two
  / n N          search, next, back    Esc            stop a slow operation
Snapshots
  Enter          open the snapshot     t r            its tree, its refs
Log
  Enter          the commit's diff     t r            its tree, the refs
  B              merged commits        m              pick, to compare on Enter
Diff
  [ ]            less, more context    < >            previous, next commit
  w              ignore white space    a              treat binary files as text
Blame
  Enter          the line's diff       b              blame at the line's commit
  p              blame at its parent   B              back to the blame before
Tree
  Enter          a folder, or a blame  L r            the entry's log, the refs
  i              ids                   o              order by name or size
Refs
  Enter          the ref's log         t              its tree
  i              ids                   o              order by name or date`;

export class HelpView extends View<string> {
  override hasCursor = false;
  override fillsScreen = true;
  readonly actions = {};

  constructor() {
    super();
    this.fill(HELP.split("\n"));
  }

  title(): string {
    return "help";
  }

  line(text: string): Line {
    return [[text.startsWith(" ") ? "plain" : "heading", text]];
  }
}

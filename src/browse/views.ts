import { commitChanges } from "../inspect/changes.js";
import type { Commit } from "../inspect/commits.js";
import { commitLines, type LogOptions } from "../inspect/log.js";
import type { PatchOptions } from "../inspect/patch.js";
import type { Reader } from "../inspect/reader.js";
import { BlameView } from "./blame-view.js";
import { type Comparison, DiffView, type Stepper } from "./diff-view.js";
import { LogView } from "./log-view.js";
import { RefView } from "./ref-view.js";
import { TreeView } from "./tree-view.js";
import type { View } from "./view.js";

/** Makes the views of one source, which so need not know each other. */
export class Views {
  readonly reader: Reader;
  /** Shared, so that a setting lasts from one diff or log to the next. */
  readonly settings: PatchOptions & Pick<LogOptions, "withMerged">;

  constructor(reader: Reader, settings: Views["settings"]) {
    this.reader = reader;
    this.settings = settings;
  }

  log(commit: Commit, path = ""): View {
    return new LogView(this, commit, path);
  }

  /** `step` gives the commit before or after, in the view that this one is opened from. */
  commitDiff(commit: Commit, step?: Stepper): View {
    return new DiffView(this, this.comparisonOf(commit), step);
  }

  diff(comparison: Comparison): View {
    return new DiffView(this, comparison);
  }

  blame(commit: Commit, path: string): View {
    return new BlameView(this, commit, path);
  }

  tree(commit: Commit, path = ""): View {
    return new TreeView(this, commit, path);
  }

  refs(): View {
    return new RefView(this);
  }

  comparisonOf(commit: Commit): Comparison {
    return {
      title: commit.id,
      intro: commitLines(this.reader, commit),
      changes: () => commitChanges(this.reader, commit),
    };
  }
}

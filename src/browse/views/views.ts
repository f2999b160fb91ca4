import { commitChanges } from "../../inspect/diff/changes.js";
import { commitLines } from "../../inspect/history/log.js";
import type { Commit } from "../../inspect/read/commits.js";
import { Reader } from "../../inspect/read/reader.js";
import { BlameView } from "./blame-view.js";
import { DiffView } from "./diff-view.js";
import { LogView } from "./log-view.js";
import { RefView } from "./ref-view.js";
import { TreeView } from "./tree-view.js";
import type { Comparison, Stepper, View, Views } from "./view.js";

export class SourceViews implements Views {
  reader: Reader;
  readonly settings: Views["settings"];

  constructor(reader: Reader, settings: Views["settings"]) {
    this.reader = reader;
    this.settings = settings;
  }

  async reload(): Promise<void> {
    const source = this.reader.source.reread?.();
    if (source) this.reader = await Reader.open(source);
  }

  switchAlgorithm(): string {
    this.settings.isPatient = !this.settings.isPatient;
    return `The diff algorithm is ${this.settings.isPatient ? "patience" : "Myers"}`;
  }

  log(commit: Commit, path = "", revision = commit.id): View {
    return new LogView(this, commit, path, revision);
  }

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

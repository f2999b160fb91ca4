import type { JobOptions } from "../../base/jobs/job.js";
import type { Line } from "../../inspect/read/lines.js";
import { type SnapshotSummary, snapshotTable } from "../../store/snapshots.js";
import { type Action, View } from "./view.js";

/** Opens a snapshot in the given view, or by default in the view that the command line asked for. */
export type SnapshotOpener = (
  snapshot: SnapshotSummary,
  view: "tree" | "ref" | undefined,
  options: JobOptions,
) => Promise<View>;

/** Lists a store's snapshots, newest first. */
export class SnapshotView extends View<number> {
  readonly helpSection = "Snapshots";
  readonly actions: Record<string, Action>;
  readonly #label: string;
  readonly #rows: string[];

  constructor(label: string, oldestFirst: SnapshotSummary[], open: SnapshotOpener) {
    super();
    const snapshots = oldestFirst.toReversed();
    const opening =
      (view?: "tree" | "ref"): Action =>
      ({ signal, onProgress }) =>
        open(snapshots[this.selected], view, { signal, onProgress });
    this.actions = { ENTER: opening(), t: opening("tree"), r: opening("ref") };
    this.#label = label;
    this.#rows = snapshotTable(snapshots);
    this.fill([...snapshots.keys()]);
  }

  title(): string {
    return `snapshots in ${this.#label}`;
  }

  line(row: number): Line {
    return [["plain", this.#rows[row]]];
  }
}

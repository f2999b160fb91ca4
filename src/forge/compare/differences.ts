import type { RefDifference } from "../../backup/drill/trial-restore.js";
import type { Facts } from "./facts.js";

/** `name` says what differs, such as `issue 12, title`. A value is `null` if the thing is absent on that side. */
export type Difference = RefDifference;

const LONGEST_VALUE = 200;

/** Collects the differences between saved and live values. */
export class Differences {
  readonly all: Difference[] = [];

  addValue(name: string, saved: Facts[string], live: Facts[string]): void {
    const [a, b] = [saved, live].map((value) => (value === undefined || value === "" ? null : String(value)));
    if (a === b) return;
    // Two long texts are shown from shortly before their first difference.
    let at = 0;
    while (a && b && a[at] === b[at]) at++;
    const start = at > LONGEST_VALUE / 2 ? at - LONGEST_VALUE / 4 : 0;
    const shown = (text: string | null): string | null =>
      text &&
      (start > 0 ? "…" : "") +
        text.slice(start, start + LONGEST_VALUE) +
        (text.length > start + LONGEST_VALUE ? "…" : "");
    this.all.push({ name, snapshot: shown(a), live: shown(b) });
  }

  /** If one side lacks the whole record, that is one difference. */
  addFacts(subject: string, saved: Facts | undefined, live: Facts | undefined): void {
    if (!saved || !live) this.addValue(subject, saved && "present", live && "present");
    else
      for (const name of Object.keys({ ...saved, ...live }))
        this.addValue(subject ? `${subject}, ${name}` : name, saved[name], live[name]);
  }

  /** Pairs saved and live records by their names. If several have one name, the first counts. */
  addRecords<T>(
    saved: T[],
    live: T[],
    nameOf: (record: T) => string,
    factsOf: (record: T, name: string) => Facts,
  ): void {
    const [a, b] = [saved, live].map(
      (records) => new Map(records.toReversed().map((record) => [nameOf(record), record])),
    );
    for (const name of [...new Set([...a.keys(), ...b.keys()])].sort()) {
      const [x, y] = [a.get(name), b.get(name)];
      this.addFacts(name, x && factsOf(x, name), y && factsOf(y, name));
    }
  }
}

/**
 * Writes a drill's result as one HTML page with no script and no external file, so that the page can be mailed and
 * archived.
 */

import { type DrilledRepository, VERDICTS, type Verdict } from "../../backup/drill/drill.js";
import { ACCEPT_ON_NEXT_BACKUP, NextSteps } from "../../backup/drill/next-steps.js";
import { counted, grouped, printable, sized, timed } from "../../base/core/format.js";
import { forShell, type Remedy } from "../../base/findings/remedy.js";
import type { DrillResult } from "../drill-store.js";

const BARS = 10;
const NOTES_A_ROW = 8;

const STYLE = `
:root { color-scheme: light dark; --line: #8884; --bar: #4a7fc1; font: 15px/1.45 system-ui, sans-serif }
body { max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin: 0; font-size: 1.6rem } h2 { margin: 0; font-size: 1rem } p { margin: .4rem 0 }
.quiet, th { color: #777 } .quiet, .name, td li { overflow-wrap: anywhere }
.verdict { padding: .1em .55em; border-radius: .3em; color: #fff; background: #b3261e; white-space: nowrap; print-color-adjust: exact }
.good { background: #1b6e3c } .incomplete, .different, .stale { background: #8a5a00 }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(19rem, 100%), 1fr)); gap: 1.5rem 2.5rem; margin: 2rem 0 }
.bars { display: grid; grid-template-columns: minmax(0, 2fr) minmax(0, 2fr) max-content; gap: .25rem .6rem; align-items: center; font-size: .85rem }
.bars span { overflow: hidden; text-overflow: ellipsis; white-space: nowrap }
.bars i { height: .8rem; min-width: 1px; background: var(--bar); print-color-adjust: exact }
table { width: 100%; border-collapse: collapse } th { position: sticky; top: 0; background: Canvas; font-weight: 500 }
th, td { padding: .35rem .6rem; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
td ul { margin: .2rem 0 0; padding-left: 1.1rem; font-size: .85rem }
.next { margin: .3rem 0 0; font-size: .85rem } code { display: block; font-size: .95em; white-space: pre-wrap } body > h2 { margin-top: 1.5rem }
@media (max-width: 48rem) {
  body { margin: 1rem auto } thead { display: none }
  tr { display: flex; flex-wrap: wrap; gap: .1rem .9rem; padding: .5rem 0; border-bottom: 1px solid var(--line) }
  td { padding: 0; border: 0 } .name { flex: 1 0 100% } td.empty { display: none }
  td.number { font-size: .85rem } td.number::before { content: attr(data-label) " "; color: #777 }
}`;

const COLUMNS = ["Snapshot", "Age", "Size", "Restore time", "Objects checked"];

interface Row {
  name: string;
  verdict: Verdict;
  snapshot?: string;
  age?: number;
  bytes?: number;
  seconds?: number;
  objects?: number;
  notes: string[];
  /** What to do next, as HTML. */
  next: string;
}

/** Escapes text for HTML. */
function text(raw: string): string {
  return printable(raw).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

const AFTER_FAILURE = "Mend what the message names, and drill again.";

/** What the user should do next about a repository, as HTML. */
function nextStepOf(repository: DrilledRepository, steps: NextSteps): string {
  const offer = (words: string, command: Remedy | undefined): string =>
    command ? ` ${words} <code>${text(command.map(forShell).join(" "))}</code>` : "";
  const retire = offer("If the repository is gone on purpose, run", steps.retire(repository));
  const forget = offer("To give up the oldest spoilt snapshot, run", steps.forgetSpoilt(repository));
  const sentences: Record<Verdict, string> = {
    good: "",
    incomplete: `Put what is missing back into the repository. If it is gone for good, ${ACCEPT_ON_NEXT_BACKUP}.`,
    different: "Take a backup, and drill again.",
    stale: `Find out why its backup does not run.${retire}`,
    failed: AFTER_FAILURE,
    damaged: `Run gitbale backup --full with the usual store and source, and drill again.${forget}${retire}`,
  };
  return sentences[repository.verdict];
}

function rowOf(repository: DrilledRepository, steps: NextSteps): Row {
  const { name, verdict, retired, ageSeconds, snapshots, damage, differences, newestGood } = repository;
  const newest = snapshots.at(-1);
  const notes = [
    ...(retired ? ["Retired."] : []),
    ...(damage.length > 0
      ? [newestGood ? `The newest snapshot that restores is ${newestGood}.` : "No snapshot restores."]
      : []),
    ...damage.map(({ problem, spoils }) => `${problem} (spoils ${spoils.join(", ") || "none"})`),
    ...(newest?.skipped ?? []).map((lack) => `Not saved: ${lack.name}: ${lack.reason}`),
    ...differences.map((ref) => `${ref.name} differs from the live repository's`),
  ];
  const measured = newest?.restores ? { seconds: newest.restoreSeconds ?? 0, objects: newest.objects } : {};
  return {
    name,
    verdict,
    snapshot: newest?.id,
    age: ageSeconds ?? undefined,
    bytes: newest?.bytes ?? undefined,
    ...measured,
    notes,
    next: nextStepOf(repository, steps),
  };
}

function chart(
  title: string,
  extreme: string,
  rows: Row[],
  key: "age" | "bytes" | "seconds",
  format: (value: number) => string,
): string {
  const points = rows
    .flatMap((row) => (row[key] === undefined ? [] : [{ name: row.name, value: row[key] }]))
    .sort((a, b) => b.value - a.value);
  const bars = points.slice(0, BARS).map(({ name, value }) => {
    const width = ((100 * Math.max(0, value)) / (points[0].value || 1)).toFixed(1);
    return `<span title="${text(name)}">${text(name)}</span><i style="width:${width}%"></i><span class="number">${format(value)}</span>`;
  });
  const which = points.length > BARS ? `The ${BARS} ${extreme} of ${grouped(points.length)}. ` : "";
  const caption =
    points.length === 0
      ? "Nothing was measured."
      : `${which}Median ${format(points[points.length >> 1].value)}.`;
  return `<section><h2>${title}</h2><p class="quiet">${caption}</p><div class="bars">${bars.join("")}</div></section>`;
}

const badge = (verdict: Verdict, label: string = verdict): string =>
  `<span class="verdict ${verdict}">${label}</span>`;

function tableRow({ name, verdict, snapshot = "", age, bytes, seconds, objects, notes, next }: Row): string {
  const number = (value: number | undefined, format: (value: number) => string): string =>
    value === undefined ? "" : format(value);
  const shown =
    notes.length > NOTES_A_ROW
      ? [...notes.slice(0, NOTES_A_ROW), `and ${notes.length - NOTES_A_ROW} more`]
      : notes;
  const list = shown.length > 0 ? `<ul>${shown.map((note) => `<li>${text(note)}</li>`).join("")}</ul>` : "";
  const advice = next && `<p class="next"><b>Next:</b> ${next}</p>`;
  const values = [
    text(snapshot),
    number(age, timed),
    number(bytes, sized),
    number(seconds, timed),
    number(objects, grouped),
  ];
  const cells = values.map(
    (value, i) =>
      `<td class="number${value ? "" : " empty"}" data-label="${COLUMNS[i]}">${value || "–"}</td>`,
  );
  return `<tr><td>${badge(verdict)}</td><td class="name">${text(name)}${list}${advice}</td>${cells.join("")}</tr>`;
}

function tableOf(title: string, rows: Row[]): string {
  if (rows.length === 0) return "";
  const headings = COLUMNS.map((heading) => `<th class="number">${heading}</th>`);
  return `<h2>${title}</h2>
<table>
<thead><tr><th>Verdict</th><th>Repository</th>${headings.join("")}</tr></thead>
<tbody>
${rows.map(tableRow).join("\n")}
</tbody>
</table>`;
}

export function drillPage(
  { verdict, repositories, failures, damage }: DrillResult,
  store: string,
  time: Date,
): string {
  const failed = failures.map(
    ({ name, message }): Row => ({ name, verdict: "failed", notes: [message], next: AFTER_FAILURE }),
  );
  const steps = new NextSteps(store);
  const rows = [...repositories.map((each) => rowOf(each, steps)), ...failed].sort(
    (a, b) => VERDICTS.indexOf(b.verdict) - VERDICTS.indexOf(a.verdict),
  );
  const tally = VERDICTS.toReversed().flatMap((each) => {
    const count = rows.filter((row) => row.verdict === each).length;
    return count > 0 ? [badge(each, `${grouped(count)} ${each}`)] : [];
  });
  const good = rows.filter((row) => row.verdict === "good");
  const troubled = rows.filter((row) => row.verdict !== "good");
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Recovery drill: ${verdict}</title>
<style>${STYLE}</style>
<h1>Recovery drill: ${badge(verdict)}</h1>
<p class="quiet">${counted(rows.length, "repository", "repositories")} in ${text(store)}, at ${time.toISOString().slice(0, 16).replace("T", " ")} UTC.
A good one was restored into a scratch folder, with every object hashed and every link followed.</p>
<p>${tally.join(" ")}</p>
${damage.map(({ problem }) => `<p>${text(problem)}. <b>Next:</b> take a backup, which writes it again.</p>`).join("")}
${tableOf("In trouble", troubled)}
<div class="charts">
${chart("Backup age", "oldest", rows, "age", timed)}
${chart("Size", "largest", rows, "bytes", sized)}
${chart("Restore time", "slowest", rows, "seconds", timed)}
</div>
${tableOf("Good", good)}
</html>
`;
}

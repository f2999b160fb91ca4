import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { ProgressBar } from "../../src/cli/shared/progress-bar.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A bar over 1,000 repositories, of which 100 took 1,000 seconds. */
function underWay(columns) {
  const drawn = [];
  const bar = new ProgressBar({ columns, write: (text) => drawn.push(text.slice(1, -3)) });
  const count = (done) => bar.update({ phase: "Repositories", done, total: 1000 });
  count(0);
  vi.advanceTimersByTime(1_000_000);
  count(100);
  return { bar, drawn, count };
}

it.each([80, 50, 40, 20])("keeps the count and the time left in %i columns", (columns) => {
  const line = underWay(columns).drawn.at(-1);
  expect(line).toMatch(/100\/1,000 3 h left$/);
  expect(line.length).toBeLessThan(columns);
});

it("never cuts a number", () => {
  expect(underWay(12).drawn.at(-1)).toBe("100/1,000");
  expect(underWay(8).drawn.at(-1)).toBe("");
});

it("shows a count that came right after another, unless it was cleared", () => {
  const { bar, drawn, count } = underWay(80);
  count(101);
  vi.advanceTimersByTime(200);
  expect(drawn.at(-1)).toContain("101/");
  count(102);
  count(103);
  bar.clear();
  vi.advanceTimersByTime(200);
  expect(drawn.at(-1)).toBe("");
});

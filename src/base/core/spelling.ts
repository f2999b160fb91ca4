/** Returns " (did you mean X?)" for the known word closest to a mistyped one, or "". Leading dashes are ignored. */
export function didYouMean(typed: string, known: string[]): string {
  const bare = (word: string): string => word.replace(/^-+/, "").toLowerCase();
  const word = bare(typed);
  if (word.length < 2) return "";
  const [nearest] = known
    .map((each) => ({
      each,
      // An abbreviation ranks as a worse match than one typo, and a better match than two.
      cost: Math.min(distance(word, bare(each)), bare(each).startsWith(word) ? 1.5 : Infinity),
    }))
    .filter(({ cost }) => cost <= Math.max(1.5, word.length / 2.5))
    .sort((a, b) => a.cost - b.cost);
  return nearest ? ` (did you mean ${nearest.each}?)` : "";
}

/** The edit distance between two words: how many letters must be added, dropped, changed or swapped with the next. */
export function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    rows[i] = [i];
    for (let j = 1; j <= b.length; j++) {
      const isSwap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      rows[i][j] = Math.min(
        rows[i - 1][j] + 1,
        rows[i][j - 1] + 1,
        rows[i - 1][j - 1] + Number(a[i - 1] !== b[j - 1]),
        isSwap ? rows[i - 2][j - 2] + 1 : Infinity,
      );
    }
  }
  return rows[a.length][b.length];
}

/** Set by `npm run test:long`, which takes far longer than a change can wait for. */
export const isThorough = Boolean(process.env.THOROUGH);

/** Prints the counts that docs/reference/reliability.md gives. */
export function tell(counts) {
  console.log(
    Object.entries(counts)
      .map(([name, count]) => `${name}: ${count}`)
      .join(", "),
  );
}

const START = 1_700_000_000;
let now = START;

/** The date of the next commit. No two in a test file are alike, so no two repositories share a history by chance. */
export const nextDate = () => `${now++} +0000`;

/** Each test file starts from the same date, so that its ids and packs do not depend on which files ran before it. */
export function resetClock() {
  now = START;
}

/** The ways in which an object can be malformed but still be restored. Each is one bit of an object's `flaws`. */
export const Flaw = {
  paddedMode: 1,
  badMode: 2,
  unsorted: 4,
  duplicateName: 8,
  unsafeName: 16,
  nullId: 32,
  missingIdentity: 64,
  badAddress: 128,
  badDate: 256,
  badHeader: 512,
} as const;

const DESCRIPTIONS: Record<keyof typeof Flaw, string> = {
  paddedMode: "a zero-padded file mode",
  badMode: "a bad file mode",
  unsorted: "unsorted entries",
  duplicateName: "two entries of one name",
  unsafeName: "an entry named '.', '..' or '.git', or with a slash in its name",
  nullId: "an entry with an id of zeros",
  missingIdentity: "a missing or repeated author or committer",
  badAddress: "a bad name or e-mail address",
  badDate: "a bad date or time zone",
  badHeader: "a malformed header",
};

const EXAMPLES = 5;

/** Counts malformed objects by flaw, so that thousands of them are reported in a few lines. */
export class FlawTally {
  readonly #found = new Map<string, { count: number; examples: string[] }>();

  add(mask: number, object: string): void {
    for (const [name, bit] of Object.entries(Flaw)) {
      if (!(mask & bit)) continue;
      const description = DESCRIPTIONS[name as keyof typeof Flaw];
      const found = this.#found.get(description) ?? { count: 0, examples: [] };
      if (++found.count <= EXAMPLES) found.examples.push(object);
      this.#found.set(description, found);
    }
  }

  lines(): string[] {
    return [...this.#found].map(([description, { count, examples }]) => {
      const more = count > EXAMPLES ? ` and ${count - EXAMPLES} more` : "";
      return `${description} in ${examples.join(", ")}${more}`;
    });
  }
}

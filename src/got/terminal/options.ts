import { GitbaleError } from "../../base/core/errors.js";

/** A command's arguments as getopt(3) reads them: one-letter options, which end at the first operand. */
export class Options {
  readonly operands: string[];
  readonly #usage: string;
  readonly #values = new Map<string, string[]>();

  /** In `letters`, a colon follows each option that takes a value. */
  constructor(usage: string, letters: string, args: string[]) {
    this.#usage = usage;
    const rest = [...args];
    while (/^-./s.test(rest[0] ?? "")) {
      const word = rest.shift() as string;
      if (word === "--") break;
      for (let cluster = word === "--help" ? "h" : word.slice(1); cluster !== ""; ) {
        const letter = cluster[0];
        if (!/[a-z]/i.test(letter) || !letters.includes(letter))
          throw this.misuse(`${letter === "-" ? word : `-${letter}`} is not an option`);
        const takesValue = letters.includes(`${letter}:`);
        const value = takesValue ? cluster.slice(1) || rest.shift() : "";
        if (value === undefined) throw this.misuse(`-${letter} needs a value`);
        this.#values.set(letter, [...this.all(letter), value]);
        cluster = takesValue ? "" : cluster.slice(1);
      }
    }
    this.operands = rest;
  }

  /** Whether any of these options is given. */
  has(letters: string): boolean {
    return [...letters].some((letter) => this.#values.has(letter));
  }

  get(letter: string): string | undefined {
    return this.all(letter).at(-1);
  }

  all(letter: string): string[] {
    return this.#values.get(letter) ?? [];
  }

  number(letter: string): number | undefined {
    const value = this.get(letter);
    if (value !== undefined && !/^\d{1,9}$/.test(value)) throw this.misuse(`-${letter} takes a whole number`);
    return value === undefined ? undefined : Number(value);
  }

  atMostOneOf(letters: string): void {
    const [first, second] = [...letters].filter((letter) => this.has(letter));
    if (second) throw this.misuse(`-${first} and -${second} do not go together`);
  }

  onlyWith(letter: string, needed: string): void {
    if (this.has(letter) && !this.has(needed)) throw this.misuse(`-${letter} goes only with -${needed}`);
  }

  expectOperands(fewest: number, most = fewest): string[] {
    const { operands } = this;
    if (operands.length < fewest) throw this.misuse("an argument is missing");
    if (operands.length > most) throw this.misuse(`'${operands[most]}' is one argument too many`);
    return operands;
  }

  misuse(problem: string): GitbaleError {
    return new GitbaleError("USAGE", `${problem}\n${this.#usage}`);
  }
}

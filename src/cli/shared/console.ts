import { isatty } from "node:tty";
import { encodeText } from "../../base/core/byte-text.js";
import type { GitbaleError } from "../../base/core/errors.js";
import { coloured, printable } from "../../base/core/format.js";
import { KiB } from "../../base/core/limits.js";
import { type Finding, isLoss, prefixOf } from "../../base/findings/findings.js";
import type { FindingKind } from "../../base/findings/kinds.js";
import { nodeFs, writeAll } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { writerOf } from "../../base/jobs/abortable.js";
import type { AdviceOptions, Job, JobOptions } from "../../base/jobs/job.js";
import { PASSPHRASE_VARIABLE, passphraseSourceOf } from "../../base/jobs/passphrase.js";
import { RunConnections } from "../../base/jobs/run-connections.js";
import { type Line, painted, textOf } from "../../inspect/read/lines.js";
import { DONE, INCOMPLETE } from "./exit-codes.js";
import { ProgressBar } from "./progress-bar.js";

const YELLOW = 33;
const RED = 31;
/**
 * How much output is gathered for one write. With a small chunk, the buffered strings are freed while still in V8's
 * young generation, where garbage collection is cheap.
 */
const OUTPUT_CHUNK = 32 * KiB;
const STEPS_BETWEEN_CLOCK_READS = 8;
/**
 * The kinds of loss whose messages are printed without the prefix "skipped", because nothing was skipped. All other
 * losses keep the prefix, as scripts may look for it.
 */
const NOT_SKIPPED = new Set<FindingKind>([
  "name-conflict",
  "missing-repositories",
  "incomplete-listing",
  "missing-account",
  "forge-differs",
  "not-backed-up",
  "damaged-key-file",
]);

/** A function that receives the output instead of the terminal, such as a pager's input. */
export type Diversion = (bytes: Uint8Array) => Promise<void>;

export interface ConsoleOptions {
  quiet?: boolean;
  json?: boolean;
  threads?: number;
  /** The passphrase that `--passphrase-file` has given. */
  passphrase?: string;
}

/** A command's output. Results go to standard output, and progress, warnings and errors to standard error. */
export class Console {
  readonly json: boolean;
  /** The options that a command passes to every library call. */
  readonly jobOptions: JobOptions & AdviceOptions;
  readonly #quiet: boolean;
  #bar: ProgressBar | undefined;
  #write: ((bytes: Uint8Array) => void | Promise<void>) | undefined;
  /** The messages that are held back while a pager has the screen, or `undefined` if no pager has it. */
  #postponed: string[] | undefined;

  /** `defaulted` are the flags whose values came from the environment. They never get a "has no effect" warning. */
  constructor(
    { quiet = false, json = false, threads, passphrase }: ConsoleOptions,
    signal: AbortSignal,
    defaulted: string[] = [],
  ) {
    this.json = json;
    this.#quiet = quiet;
    this.#bar = !quiet && isTerminal(2) ? new ProgressBar(process.stderr) : undefined;
    this.jobOptions = {
      signal,
      threads,
      // A command may make several library calls, which then log in to a store only once. `runProgram` closes these.
      runConnections: new RunConnections(),
      passphraseSource: {
        ...passphraseSourceOf(passphrase, environmentVariable(PASSPHRASE_VARIABLE)),
        ask: (prompt) => this.#askSecretly(prompt, signal),
      },
      ...(defaulted.length > 0 && { quietFlags: defaulted }),
      onProgress: this.#bar && ((progress) => this.#bar?.update(progress)),
    };
  }

  /**
   * Writes bytes to standard output. If it returns a promise, the promise resolves when the bytes have been accepted.
   */
  write(bytes: Uint8Array): void | Promise<void> {
    this.#bar?.clear();
    // If standard output is a file, it is written directly. `process.stdout` ignores short writes to a file, which are
    // the first sign of a full disk.
    this.#write ??= nodeFs.fstatSync(1).isFile()
      ? (data) => writeAll(nodeFs, 1, data)
      : writerOf(process.stdout, this.jobOptions.signal);
    return this.#write(bytes);
  }

  /**
   * Sends the output to a pager. `start` starts the pager, and is not called until the first write, so that the
   * progress bar shows until then.
   */
  divert(start: () => Promise<Diversion | undefined>): void {
    this.#write = async (bytes) => {
      this.#bar = undefined;
      const diversion = await start();
      this.#write = diversion;
      if (diversion && isatty(2)) this.#postponed = [];
      await this.write(bytes);
    };
  }

  endDiversion(): void {
    for (const text of this.#postponed ?? []) process.stderr.write(text);
    this.#postponed = undefined;
    this.#write = undefined;
  }

  /**
   * Prints lines of data, even with `-q`. Control characters are escaped only on a terminal, so a pipe gets names byte
   * for byte.
   */
  async print(lines: string[]): Promise<void> {
    this.#bar?.clear();
    const text = lines.map((line) => `${line}\n`).join("");
    if (text) await this.write(encodeText(isatty(1) ? printable(text) : text));
  }

  /**
   * Like `print`, but prints the lines as they are produced, and in colour on a terminal. An `undefined` item prints
   * nothing, and only lets the job pause.
   */
  async printStyled(job: Job, lines: Iterable<Line | undefined>): Promise<void> {
    const [isWatched, hasColour] = [isatty(1), isTerminal(1)];
    const show = (line: Line): string =>
      line.map(([style, text]) => painted(hasColour ? style : "plain", printable(text))).join("");
    let text = "";
    let due = 0;
    const flush = async (): Promise<void> => {
      if (text !== "") await this.write(encodeText(text));
      text = "";
      await job.pause();
      due = performance.now() + 50;
    };
    // On a terminal, the lines and the progress bar would draw over each other.
    if (isWatched) job.endPhase();
    try {
      let count = 0;
      for (const line of lines) {
        if (line) text += `${isWatched ? show(line) : textOf(line)}\n`;
        const mayBeDue = isWatched || ++count % STEPS_BETWEEN_CLOCK_READS === 0;
        if (text.length > OUTPUT_CHUNK || (mayBeDue && performance.now() > due)) await flush();
      }
    } finally {
      await flush();
    }
  }

  /** Shows a result's findings, then the result as JSON or in words. Returns the exit code. */
  async report<Result extends object>(
    result: Result & { findings?: Finding[]; name?: string },
    inWords: () => string[],
  ): Promise<number> {
    const { findings = [], name } = result;
    this.showFindings(findings, name);
    if (this.json) await this.printJson(result);
    else if (!this.#quiet) await this.print(inWords());
    return findings.some(isLoss) ? INCOMPLETE : DONE;
  }

  /**
   * Prints findings to standard error, each prefixed with its repository's name. The prefix is left out for `about`,
   * the repository that the whole command concerns.
   */
  showFindings(findings: Finding[], about?: string): void {
    // Advice on a damaged repository is printed last, since it makes sense only after the losses that show the damage.
    const rank = ({ kind }: Finding): number => Number(kind === "damaged-repository");
    for (const finding of findings.some(isLoss) ? findings.toSorted((a, b) => rank(a) - rank(b)) : findings) {
      const { kind, severity, subject, message, repository, isNew } = finding;
      const prefix = repository === about ? "" : prefixOf(finding);
      if (severity !== "note")
        this.warn(
          prefix +
            (isLoss(finding) ? `${NOT_SKIPPED.has(kind) ? "" : "skipped "}${subject}: ${message}` : message),
        );
      else if (isNew || !this.#quiet) this.#tell("gitbale: note:", YELLOW, prefix + message);
    }
  }

  async printJson(document: unknown): Promise<void> {
    this.#bar?.clear();
    await this.write(Buffer.from(`${toJson(document)}\n`));
  }

  /** Prints a remark to standard error, but only if that is a terminal and `-q` is not given. */
  remark(message: string): void {
    this.#bar?.clear();
    if (this.#bar) process.stderr.write(`${printable(message)}\n`);
  }

  warn(message: string): void {
    this.#tell("gitbale: warning:", YELLOW, message);
  }

  fail({ code, message, findings }: GitbaleError): void {
    this.#bar?.clear();
    // With `--json`, standard error must hold a single document, so the findings are put inside the error's document.
    const document = { error: { code, message }, findings: findings.length > 0 ? findings : undefined };
    if (this.json) return void process.stderr.write(`${toJson(document)}\n`);
    this.showFindings(findings);
    this.#tell("gitbale:", RED, message);
  }

  async #askSecretly(prompt: string, signal: AbortSignal): Promise<string | undefined> {
    const { askAtTerminal } = await import("./passphrase.js");
    // The progress bar is put away meanwhile, as it would draw over the prompt.
    const bar = this.#bar;
    bar?.clear();
    this.#bar = undefined;
    return askAtTerminal(printable(prompt), signal).finally(() => {
      this.#bar = bar;
    });
  }

  #tell(prefix: string, colour: number, message: string): void {
    this.#bar?.clear();
    const text = `${isTerminal(2) ? coloured(colour, prefix) : prefix} ${printable(message)}\n`;
    if (this.#postponed) this.#postponed.push(text);
    else process.stderr.write(text);
  }
}

export function isTerminal(fd: number): boolean {
  return isatty(fd) && process.env.TERM !== "dumb";
}

/** Like `JSON.stringify`, but also escapes the control characters U+007F to U+009F, which a terminal would act on. */
function toJson(document: unknown): string {
  return JSON.stringify(document).replace(
    /[\x7f-\x9f]/g,
    (char) => `\\u00${char.charCodeAt(0).toString(16)}`,
  );
}

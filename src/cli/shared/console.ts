import { isatty } from "node:tty";
import { encodeText } from "../../base/core/byte-text.js";
import type { GitbaleError } from "../../base/core/errors.js";
import { coloured, printable } from "../../base/core/format.js";
import { KiB } from "../../base/core/limits.js";
import { type Finding, isLoss, prefixOf } from "../../base/findings/findings.js";
import type { FindingKind } from "../../base/findings/kinds.js";
import { nodeFs, writeAll } from "../../base/fs/file-system.js";
import { writerOf } from "../../base/jobs/abortable.js";
import type { AdviceOptions, Job, JobOptions } from "../../base/jobs/job.js";
import { type Line, painted, textOf } from "../../inspect/read/lines.js";
import { DONE, INCOMPLETE } from "./exit-codes.js";
import { ProgressBar } from "./progress-bar.js";

const YELLOW = 33;
const RED = 31;
/** Small, so that its many strings are gone before the next collection of garbage. */
const OUTPUT_CHUNK = 32 * KiB;
const STEPS_BETWEEN_CLOCK_READS = 8;
/** The losses whose subject was not passed over. Scripts may look for the word "skipped" before any other. */
const NOT_SKIPPED = new Set<FindingKind>(["name-conflict", "missing-repositories", "incomplete-listing"]);

/** Takes the output in place of the terminal. */
export type Diversion = (bytes: Uint8Array) => Promise<void>;

export interface ConsoleOptions {
  quiet?: boolean;
  json?: boolean;
  threads?: number;
}

/** How a command talks: results on standard output; progress, warnings and errors on standard error. */
export class Console {
  readonly json: boolean;
  /** What every library call gets. */
  readonly jobOptions: JobOptions & AdviceOptions;
  readonly #quiet: boolean;
  #bar: ProgressBar | undefined;
  #write: ((bytes: Uint8Array) => void | Promise<void>) | undefined;
  /** While a pager has the screen, the messages that wait for its end. */
  #postponed: string[] | undefined;

  /** `defaulted` are the flags that the user has not typed, and so is never warned of. */
  constructor(
    { quiet = false, json = false, threads }: ConsoleOptions,
    signal: AbortSignal,
    defaulted: string[] = [],
  ) {
    this.json = json;
    this.#quiet = quiet;
    this.#bar = !quiet && isTerminal(2) ? new ProgressBar(process.stderr) : undefined;
    this.jobOptions = {
      signal,
      threads,
      ...(defaulted.length > 0 && { quietFlags: defaulted }),
      onProgress: this.#bar && ((progress) => this.#bar?.update(progress)),
    };
  }

  /** Resolves once the bytes are taken. */
  write(bytes: Uint8Array): void | Promise<void> {
    this.#bar?.clear();
    // Node's own stream for a file ignores short writes, which is how a full disk first shows.
    this.#write ??= nodeFs.fstatSync(1).isFile()
      ? (data) => writeAll(nodeFs, 1, data)
      : writerOf(process.stdout, this.jobOptions.signal);
    return this.#write(bytes);
  }

  /** Sends the output to a pager. That is started at the first bytes, so progress shows until then. */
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

  /** Lines of data, which `-q` does not silence. A pipe gets names byte for byte. */
  async print(lines: string[]): Promise<void> {
    this.#bar?.clear();
    const text = lines.map((line) => `${line}\n`).join("");
    if (text) await this.write(encodeText(isatty(1) ? printable(text) : text));
  }

  /** `print` for any number of lines, as they are found, and in colour on a terminal. */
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
    // Lines and a bar would draw over each other.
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

  /** Each finding names its repository, unless that is the one which the whole command is `about`. */
  showFindings(findings: Finding[], about?: string): void {
    // Advice on a damaged repository makes sense only after the losses that show the damage.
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

  /** A remark for a person who is watching. */
  remark(message: string): void {
    this.#bar?.clear();
    if (this.#bar) process.stderr.write(`${printable(message)}\n`);
  }

  warn(message: string): void {
    this.#tell("gitbale: warning:", YELLOW, message);
  }

  fail({ code, message, findings }: GitbaleError): void {
    this.#bar?.clear();
    // A program may parse the whole of standard error, so the findings stand inside the one document.
    const document = { error: { code, message }, findings: findings.length > 0 ? findings : undefined };
    if (this.json) return void process.stderr.write(`${toJson(document)}\n`);
    this.showFindings(findings);
    this.#tell("gitbale:", RED, message);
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

/** JSON leaves the upper control characters raw, and a terminal would act on them. */
function toJson(document: unknown): string {
  return JSON.stringify(document).replace(
    /[\x7f-\x9f]/g,
    (char) => `\\u00${char.charCodeAt(0).toString(16)}`,
  );
}

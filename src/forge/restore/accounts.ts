import { listed } from "../../base/core/errors.js";
import { counted, oneLine } from "../../base/core/format.js";
import type { Findings } from "../../base/findings/findings.js";
import type { Account, Writer } from "../shared/writer.js";

/** Looks people up on the new forge, each once, and remembers who is missing. A restore makes no account. */
export class Accounts {
  readonly #writer: Writer;
  readonly #found = new Map<string, Account | undefined>();
  /** For each missing account that had access, the first thing that it had. */
  readonly #needed = new Map<string, string>();
  readonly #missingAuthors = new Set<string>();

  constructor(writer: Writer) {
    this.#writer = writer;
  }

  /** `role` is given if the person had access, and says to what, as in "a member of acme's team dev". */
  async find(name: string, role?: string): Promise<Account | undefined> {
    if (!this.#found.has(name)) this.#found.set(name, await this.#writer.findAccount(name));
    const account = this.#found.get(name);
    if (!account && role && !this.#needed.has(name)) this.#needed.set(name, role);
    return account;
  }

  async findAuthor(name: string): Promise<void> {
    if (!(await this.find(name))) this.#missingAuthors.add(name);
  }

  /** The account of someone whom `find` has looked up. */
  get(name: string): Account | undefined {
    return this.#found.get(name);
  }

  report(findings: Findings): void {
    for (const [name, role] of [...this.#needed].sort())
      findings.add(
        "missing-account",
        name,
        `the forge has no such account, which was ${role}. Make the account, and run the restore again`,
      );
    const authors = [...this.#missingAuthors].map(oneLine);
    if (authors.length > 0)
      findings.add(
        "restored-differently",
        "authors",
        `the forge has no account for ${counted(authors.length, "author")}, whose posts show only a name on the web pages. Gitea's API, and so a later backup, gives the token's account as their author. A further run does not change that, so make the accounts first, or delete the repository and restore it again:${listed(authors.sort(), 100)}`,
      );
  }
}

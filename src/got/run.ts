import { GitbaleError } from "../base/core/errors.js";
import { didYouMean } from "../base/core/spelling.js";
import { currentFolder } from "../base/fs/invocation.js";
import { Job } from "../base/jobs/job.js";
import { GOT_COMMANDS, type GotCommand } from "./command-table.js";
import { type Context, noWorkTree } from "./commands/context.js";
import { GotRepository } from "./repository/got-repository.js";
import { Options } from "./terminal/options.js";
import { Terminal } from "./terminal/terminal.js";
import { findWorkTree, WorkTree } from "./worktree/work-tree.js";

const FROM_A_SERVER = "to copy from a server, pipe gitbale dump -r URL into gitbale load";
const NETWORK_COMMANDS = [
  { names: ["clone", "cl", "fetch", "fe"], advice: FROM_A_SERVER },
  {
    names: ["send", "se"],
    advice: `gitbale dump makes a bundle that gitbale load takes in at the other end; ${FROM_A_SERVER}`,
  },
];

/** Runs `gitbale got`, given the arguments that follow those two words. */
export async function runGot(line: string[], version: () => string): Promise<void> {
  const [word, ...args] = enterFolder(line);
  const terminal = new Terminal();
  const job = new Job({});
  try {
    if (["-V", "--version"].includes(word)) return terminal.print(`got ${version()} (gitbale)`);
    if (word === "-h") return terminal.print(...overview());
    const command = findCommand(word);
    const usage = `usage: got ${command.names[0]} ${command.usage}`;
    const options = new Options(usage, `h${lettersIn(command.usage)}`, args);
    if (options.has("h")) return terminal.print(usage, "", `${command.summary}.`);
    await job.finish(() => runCommand(command, { job, terminal, options }));
  } finally {
    terminal.flush();
    for (const warning of job.findings.warnings) terminal.warn(`warning: ${warning}`);
  }
}

/** Changes to the folder of a leading `-C FOLDER`, as Git does, and returns the remaining arguments. */
function enterFolder(line: string[]): string[] {
  if (line[0] !== "-C") return line;
  if (line.length < 3) throw new GitbaleError("USAGE", "-C needs a folder, and then a command");
  process.chdir(line[1]);
  return line.slice(2);
}

function findCommand(word: string): GotCommand {
  const network = NETWORK_COMMANDS.find(({ names }) => names.includes(word));
  if (network) throw new GitbaleError("UNSUPPORTED", `gitbale has no \`got ${word}\`; ${network.advice}`);
  const starting = GOT_COMMANDS.filter(({ names }) => word !== "" && names[0].startsWith(word));
  const command =
    GOT_COMMANDS.find(({ names }) => names.includes(word)) ??
    (starting.length === 1 ? starting[0] : undefined);
  if (command) return command;
  const guess = didYouMean(
    word,
    GOT_COMMANDS.map(({ names }) => names[0]),
  );
  throw new GitbaleError("USAGE", `'${word}' is not one of Got's commands${guess}; see \`gitbale got -h\``);
}

/** Derives a getopt(3) option string from a usage line. For example, `[-Eq] [-b branch]` gives `Eqb:`. */
function lettersIn(usage: string): string {
  return Array.from(usage.matchAll(/\[-(\w+)( ?)/g), ([, letters, space]) =>
    space ? `${letters}:` : letters,
  ).join("");
}

function overview(): string[] {
  return [
    "usage: gitbale got [-C FOLDER] COMMAND [options]",
    "",
    ...GOT_COMMANDS.map(({ names, summary }) => `  ${names.join(", ").padEnd(14)} ${summary}`),
    "",
    "`gitbale got COMMAND -h` shows a command's options.",
  ];
}

async function runCommand(command: GotCommand, context: Context): Promise<void> {
  const { job, options } = context;
  if (command.run) return command.run(context);
  const root = options.has("r") ? undefined : findWorkTree(job.fs, currentFolder());
  if (root === undefined) {
    if (!command.runInRepository) throw noWorkTree();
    return command.runInRepository({
      ...context,
      repository: new GotRepository(job, options.get("r")),
    });
  }
  // With `-l`, every command only lists things, and so needs no lock.
  const changes = command.changes === true && !options.has("l");
  const tree = WorkTree.open(job, root, changes);
  try {
    if (changes) (await import("./operations/after-kill.js")).clearUpAfterKill(tree);
    await (command.runInWorkTree ?? command.runInRepository)?.({
      ...context,
      repository: tree.repository,
      tree,
    });
  } finally {
    await tree.close();
  }
}

/** docs/gitbale.1 is made here from the commands' own tables. `npx vitest run manual -u` writes it again. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { COMMANDS, FIRST_STEPS } from "../../src/cli/commands.js";
import { parseCommandLine } from "../../src/cli/parser.js";
import { projectRoot } from "../support/files.js";

const roff = (text) =>
  text
    .replaceAll("\\", "\\e")
    .replaceAll("-", "\\-")
    .replaceAll("…", "...")
    .replace(/`(.*?)`/g, "\\fB$1\\fR")
    .replace(/^[.']/, "\\&$&");
const item = (term, text) => [".TP", term, roff(text)];
const examples = (pairs) =>
  pairs.flatMap(([line, purpose]) => [
    ".PP",
    `${roff(purpose)}:`,
    ".RS",
    ".nf",
    `gitbale ${roff(line)}`,
    ".fi",
    ".RE",
  ]);

/** The rows of the first table below a heading of the docs, without their links. */
function rowsOf(page, heading) {
  const [, table] = new RegExp(`## ${heading}\n.*?--- \\|\n(.*?)\n(\n|$)`, "s").exec(
    readFileSync(join(projectRoot, "docs", page), "utf8"),
  );
  return table.split("\n").map((row) =>
    row
      .replace(/\[(.*?)\]\(.*?\)/g, "$1")
      .split("|")
      .slice(1)
      .map((cell) => cell.trim()),
  );
}

function section({ name, aliases = [], synopsis, summary, options, examples: pairs }) {
  const spelled = ([long, { alias, type }]) =>
    `${alias ? `\\fB\\-${alias}\\fR, ` : ""}\\fB${roff(`--${long}`)}\\fR${type === "string" ? " \\fIvalue\\fR" : ""}`;
  return [
    `.SS "${roff(`${[name, ...aliases].join(", ")} ${synopsis}`)}"`,
    `${roff(summary)}.`,
    ...Object.entries(options).flatMap((option) =>
      item(spelled(option), `${option[1].describe}.${option[1].array ? " Repeatable." : ""}`),
    ),
    ...examples(pairs),
  ];
}

it("has a manual page that says what the help and the docs say", async () => {
  const lines = [
    '.TH GITBALE 1 "" gitbale',
    ".SH NAME",
    "gitbale, git\\-bale \\- back up Git repositories, prove that they restore, and keep them tidy",
    ".SH SYNOPSIS",
    "\\fBgitbale\\fR \\fIcommand\\fR [\\fIoptions\\fR] [\\fIarguments\\fR]",
    ".SH DESCRIPTION",
    "gitbale reads and writes Git's formats itself, and never runs Git.",
    "It calls a bundle or a backup good only when it has hashed every object and followed every link.",
    "Results go to standard output; progress, warnings and errors go to standard error.",
    ".PP",
    "A \\fISTORE\\fR is a folder, s3://bucket/prefix, a .tar file, or \\- for that file on a pipe.",
    "A \\fIref\\fR is a full or short name, a namespace such as refs/tags, or a pattern with *.",
    ".PP",
    roff("On a terminal, long output goes through GIT_PAGER, core.pager, PAGER or less."),
    roff("`--no-pager`, before or after the command, turns that off."),
    ".SH EXAMPLES",
    ...examples(FIRST_STEPS),
    ".SH COMMANDS",
    ...COMMANDS.flatMap(section),
    '.SH "EXIT STATUS"',
    ...rowsOf("reference/scripting.md", "Exit codes").flatMap(([code, meaning]) => item(code, meaning)),
    ".SH ENVIRONMENT",
    ...rowsOf("reference/scripting.md", "Environment").flatMap(([name, effect]) => item(roff(name), effect)),
    ...rowsOf("reference/reliability.md", "Limits").flatMap(([name, most, what]) =>
      item(roff(name), `limits ${what}. Default: ${most}`),
    ),
    '.SH "SEE ALSO"',
    "\\fBgit\\-bundle\\fR(1), \\fBgit\\-repack\\fR(1), \\fBgotadmin\\fR(1).",
    "The full manual is the docs folder of the package, which \\fBnpm root \\-g\\fR leads to.",
  ];
  await expect(`${lines.join("\n")}\n`).toMatchFileSnapshot(join(projectRoot, "docs/gitbale.1"));
});

it.each(COMMANDS)("has examples of $name that parse", ({ name, examples: pairs }) => {
  expect(pairs.length).toBeGreaterThan(0);
  for (const [line] of pairs)
    expect(parseCommandLine(line.split(/ [|>]/)[0].split(" "), COMMANDS).command.name).toBe(name);
});

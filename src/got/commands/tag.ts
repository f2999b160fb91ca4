import { tmpdir } from "node:os";
import { join } from "node:path";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { writeFileDurably } from "../../base/durable/durable.js";
import { COMMIT, TAG } from "../../format/object/types.js";
import { TAGS } from "../../format/refs/names.js";
import { signedNow, storeBytes } from "../repository/new-objects.js";
import { splitSignature, textOfObject } from "../repository/object-text.js";
import { commitNamed } from "../repository/revisions.js";
import { gotSetting, needAuthor } from "../repository/settings.js";
import { editMessage } from "../terminal/editing.js";
import { runSshKeygen } from "../terminal/programs.js";
import { longDate, messageLines, SEPARATOR, shortDate } from "../text/commit-lines.js";
import { refused } from "../worktree/preconditions.js";
import type { InRepository } from "./context.js";
import { newestFirst, newRefName } from "./refs.js";

const SIGNATURE = "-----BEGIN SSH SIGNATURE-----\n";

export function tag(context: InRepository): void {
  const { terminal, options, repository } = context;
  options.onlyWith("s", "l");
  for (const letter of "cmS") for (const other of "lV") options.atMostOneOf(letter + other);
  options.atMostOneOf("sV");
  const usesSshKeygen = options.has("VS") || (!options.has("l") && gotSetting(context, "signer_id"));
  if (options.has("v") && !usesSshKeygen)
    context.job.ignoreOption("-v", "unless a tag is signed or verified");
  if (options.has("lV")) return void listTags(context);
  const name = newRefName(repository, TAGS, options.expectOperands(1)[0]);
  const commit = commitNamed(context, options.get("c"));
  const tagger = needAuthor(context);
  const short = name.slice(TAGS.length);
  const message =
    options.get("m") ??
    editMessage(context, `\n# The tag ${short} of commit ${commit}\n`, context.tree?.files.root ?? tmpdir());
  const text = encodeText(
    `object ${commit}\ntype commit\ntag ${short}\ntagger ${signedNow(tagger)}\n\n${message.trim()}\n`,
  );
  const signer = options.get("S") ?? gotSetting(context, "signer_id");
  const signature = signer
    ? runSshKeygen(["-Y", "sign", "-f", signer, "-n", "git", ...verbosity(context)], text)
    : Buffer.alloc(0);
  if (!signature) throw refused(`ssh-keygen could not sign with ${signer}`);
  const id = storeBytes(repository, TAG, Buffer.concat([text, signature]));
  repository.setRefs({ [name]: id });
  terminal.print(`Created tag ${id}`);
}

function verbosity({ options }: InRepository): string[] {
  return options.has("v")
    ? options
        .all("v")
        .slice(0, 3)
        .map(() => "-v")
    : ["-q"];
}

function listTags(context: InRepository): void {
  const { terminal, options, repository } = context;
  const [typed] = options.expectOperands(0, 1);
  const names =
    typed === undefined
      ? repository.refsBelow("refs/tags")
      : [repository.needRef(typed.startsWith(TAGS) ? typed : TAGS + typed)];
  let isVerified = true;
  for (const name of newestFirst(repository, names)) {
    const id = repository.idOf(name);
    const type = repository.reader.typeOf(id);
    if (type !== TAG && type !== COMMIT) continue;
    const { header, message } = textOfObject(repository, id);
    const { person, time } = splitSignature(header.get("tagger") ?? header.get("committer"));
    const [target, short] = [header.get("object") ?? id, name.slice(TAGS.length)];
    const isSigned = type === TAG && message.includes(SIGNATURE);

    if (options.has("s")) {
      terminal.print(
        `${shortDate(time)} ${header.get("type") ?? "commit"}:${target.slice(0, 10)} ${short}: ${message.trimStart().split("\n")[0]}`,
      );
      continue;
    }
    terminal.print(
      SEPARATOR,
      `tag ${short} ${id}`,
      `from: ${person}`,
      `date: ${longDate(time)} UTC`,
      `object: ${header.get("type") ?? "commit"} ${target}`,
    );
    if (options.has("V") && isSigned) {
      const verdict = verify(context, id, person);
      isVerified &&= verdict !== undefined;
      terminal.print(`signature: ${verdict ?? "bad"}`);
    }
    terminal.print(...messageLines(message));
  }
  if (!isVerified) throw refused("a tag's signature is not good");
}

/** Verifies a tag's SSH signature. Returns ssh-keygen's message if the signature is good, and otherwise undefined. */
function verify(context: InRepository, id: string, tagger: string): string | undefined {
  const { job, repository, terminal } = context;
  const [allowed, revoked] = ["allowed_signers", "revoked_signers"].map((key) => gotSetting(context, key));
  if (!allowed) throw refused("to verify a tag, got.conf must name the allowed_signers");
  const data = repository.reader.read(id, TAG);
  const start = data.lastIndexOf(SIGNATURE);
  const path = join(job.scratch.createFolder(), "signature");
  writeFileDurably(job.fs, path, data.subarray(start));
  const identity = /<(.*)>/.exec(tagger)?.[1] ?? tagger;
  const args = [
    "-Y",
    "verify",
    "-f",
    allowed,
    "-I",
    identity,
    "-n",
    "git",
    "-s",
    path,
    ...(revoked ? ["-r", revoked] : []),
  ];
  terminal.flush();
  const output = runSshKeygen(
    [...args, ...verbosity(context).filter((flag) => flag !== "-q")],
    data.subarray(0, start),
  );
  return output && decodeText(output).trim();
}

/** Parses Got's `got.conf`: its top-level settings, such as the author, and the addresses of each remote. */
import { GitbaleError } from "../base/core/errors.js";

export interface Remote {
  name: string;
  fetch: string;
  send: string;
}

interface Block {
  values: Map<string, string>;
  blocks: Map<string, Block>;
}

const TOKEN = /#(?:\\.|[^\n])*|\\\r?\n|(["'])((?:\\\1|(?!\\?\1).)*)\1|([{}\n"']|(?:(?!\\\r?\n)[^\s{}#,])+)/gs;
const SETTINGS = ["author", "signer_id", "allowed_signers", "revoked_signers"];

/**
 * Returns the top-level settings. A malformed line is an error, since it might have named the author or a revoked
 * signing key.
 */
export function gotSettings(text: string, path: string): Map<string, string> {
  const { top, wrongAt } = parseBlocks(text);
  if (wrongAt === undefined) return top.values;
  throw new GitbaleError(
    "REFUSED",
    `${path} has a mistake in line ${text.slice(0, wrongAt).split("\n").length}; it takes blocks like \`remote "NAME" { … }\`, and one value in quotes after each of ${SETTINGS.join(", ")}`,
  );
}

export function parseGotConfig(text: string): { author: string | null; remotes: Remote[] } {
  const { top } = parseBlocks(text);
  const remotes = [...top.blocks].filter(([heading]) => heading.startsWith("remote "));
  return {
    author: top.values.get("author") ?? null,
    remotes: remotes.map(([heading, remote]) => ({
      name: heading.slice("remote ".length),
      fetch: urlOf(remote, "fetch"),
      send: urlOf(remote, "send"),
    })),
  };
}

/** Parses the nested blocks. `wrongAt` is the offset of the first mistake. The content of blocks is not checked. */
function parseBlocks(text: string): { top: Block; wrongAt: number | undefined } {
  const newBlock = (): Block => ({ values: new Map(), blocks: new Map() });
  const open = [newBlock()];
  let words: string[] = [];
  let wrongAt: number | undefined;
  for (const { 1: quote, 2: quoted, 3: plain, index } of `${text}\n\n`.matchAll(TOKEN)) {
    const block = open[open.length - 1];
    const isAtTop = open.length === 1;
    if (plain === "{") {
      if (isAtTop && (words.length !== 2 || words[0] !== "remote")) wrongAt ??= index;
      open.push(newBlock());
      block.blocks.set(words.join(" "), open[open.length - 1]);
    } else if (plain === "\n" || plain === "}") {
      const isSound = words.length === 0 || (words.length === 2 && SETTINGS.includes(words[0]));
      if (isAtTop && (!isSound || plain === "}")) wrongAt ??= index;
      if (words.length === 2) block.values.set(words[0], words[1]);
      if (plain === "}" && !isAtTop) open.pop();
    } else {
      if (quote) words.push(quoted.replace(/\\?\r?\n/g, "").replaceAll(`\\${quote}`, quote));
      else if (plain === '"' || plain === "'") wrongAt ??= index;
      else if (plain) words.push(plain);
      continue;
    }
    words = [];
  }
  return { top: open[0], wrongAt: wrongAt ?? (open.length > 1 ? text.trimEnd().length : undefined) };
}

function urlOf(remote: Block, direction: string): string {
  const get = (key: string): string =>
    remote.blocks.get(direction)?.values.get(key) ?? remote.values.get(key) ?? "";
  return `${get("protocol")}://${get("server")}${get("port") && `:${get("port")}`}/${get("repository").replace(/^\/+/, "")}`;
}

/** Got's `got.conf`: its plain settings, such as the author, and each remote's addresses. */
export interface Remote {
  name: string;
  fetch: string;
  send: string;
}

interface Block {
  values: Map<string, string>;
  blocks: Map<string, Block>;
}

const TOKEN = /#[^\n]*|"((?:[^"\\]|\\.)*)"|'([^']*)'|([{}\n]|[^\s{}"'#]+)/g;

/** The settings that lie in no block. */
export function gotSettings(text: string): Map<string, string> {
  return parseBlocks(text).values;
}

export function parseGotConfig(text: string): { author: string | null; remotes: Remote[] } {
  const top = parseBlocks(text);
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

function parseBlocks(text: string): Block {
  const newBlock = (): Block => ({ values: new Map(), blocks: new Map() });
  const open = [newBlock()];
  let words: string[] = [];
  for (const [token, double, single, plain] of `${text}\n`.matchAll(TOKEN)) {
    const block = open[open.length - 1];
    if (token.startsWith("#")) continue;
    if (plain === "{") {
      open.push(newBlock());
      block.blocks.set(words.join(" "), open[open.length - 1]);
    } else if (plain === "\n" || plain === "}") {
      if (words.length === 2) block.values.set(words[0], words[1]);
      if (plain === "}" && open.length > 1) open.pop();
    } else {
      words.push(double?.replace(/\\(.)/g, "$1") ?? single ?? plain);
      continue;
    }
    words = [];
  }
  return open[0];
}

function urlOf(remote: Block, direction: string): string {
  const get = (key: string): string =>
    remote.blocks.get(direction)?.values.get(key) ?? remote.values.get(key) ?? "";
  return `${get("protocol")}://${get("server")}${get("port") && `:${get("port")}`}/${get("repository").replace(/^\/+/, "")}`;
}

/** The little of Got's `got.conf` that `info` shows: the author, and each remote's addresses. */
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

export function parseGotConfig(text: string): { author: string | null; remotes: Remote[] } {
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
  const remotes = [...open[0].blocks].filter(([heading]) => heading.startsWith("remote "));
  return {
    author: open[0].values.get("author") ?? null,
    remotes: remotes.map(([heading, remote]) => ({
      name: heading.slice("remote ".length),
      fetch: urlOf(remote, "fetch"),
      send: urlOf(remote, "send"),
    })),
  };
}

function urlOf(remote: Block, direction: string): string {
  const get = (key: string): string =>
    remote.blocks.get(direction)?.values.get(key) ?? remote.values.get(key) ?? "";
  return `${get("protocol")}://${get("server")}${get("port") && `:${get("port")}`}/${get("repository").replace(/^\/+/, "")}`;
}

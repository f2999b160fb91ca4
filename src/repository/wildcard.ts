export const POSIX_CLASSES: Record<string, string> = {
  alnum: "a-zA-Z0-9",
  alpha: "a-zA-Z",
  blank: " \\t",
  digit: "0-9",
  lower: "a-z",
  space: " \\t-\\r",
  upper: "A-Z",
  xdigit: "0-9a-fA-F",
};

const TOKEN = /(?<=^|\/)\*\*(?:\/|$)|\*+|\[[!^]?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|\\?./gs;

/** Every character of a pattern is escaped, so these cannot be mistaken. */
const [STAR, ANY_FOLDERS, SLASH] = ["<star>", "<folders>", "<slash>"];

function literal(token: string): string {
  return `\\u${token
    .charCodeAt(token.length - 1)
    .toString(16)
    .padStart(4, "0")}`;
}

/** Git's path patterns: `*`, `?` and `[…]` stay within a component, and `**` crosses them. */
export function wildcard(pattern: string, ignoreCase = false): RegExp {
  const pieces = Array.from(pattern.matchAll(TOKEN), ({ 0: token, index: at }) => {
    const isComponent = at === 0 || pattern[at - 1] === "/";
    if (token === "**/") return ANY_FOLDERS;
    if (token === "**" && isComponent && at + 2 === pattern.length) return ".*";
    if (token.startsWith("*")) return STAR;
    if (token === "?") return "[^/]";
    if (token === "/" || token === "\\/") return SLASH;
    if (token.length <= 2) return literal(token);
    const [, negation, members] = /^\[([!^]?)(.*)\]$/s.exec(token) as string[];
    const range = members.replace(/\[:(\w+):\]|\\.|[^-]/gs, (member, name) =>
      name ? (POSIX_CLASSES[name] ?? "") : literal(member),
    );
    return `(?!/)[${negation && "^"}${range}]`;
  });
  // What lies between two stars is taken where it first fits, and never tried again. Otherwise time would be exponential.
  let groups = 0;
  const joined = (parts: string[], star: string, lazyStar: string): string =>
    parts.reduce((whole, part, i) =>
      i === parts.length - 1
        ? whole + star + part
        : `${whole}(?=(?<g${++groups}>${lazyStar}${part}))\\k<g${groups}>`,
    );
  const component = (text: string): string => joined(text.split(STAR), "[^/]*", "[^/]*?");

  const runs = pieces
    .join("")
    .split(ANY_FOLDERS)
    .map((run) => run.split(SLASH).map(component).join("/"));
  const source = joined(runs, "(?:.*/)?", "(?:.*?/)??");
  try {
    return new RegExp(`^${source}$`, ignoreCase ? "is" : "s");
  } catch {
    // A range such as [z-a] matches nothing.
    return /$^./;
  }
}

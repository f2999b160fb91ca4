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

function literal(token: string): string {
  return `\\u${token
    .charCodeAt(token.length - 1)
    .toString(16)
    .padStart(4, "0")}`;
}

/** Git's path patterns: `*`, `?` and `[…]` stay within a component, and `**` crosses them. */
export function wildcard(pattern: string, ignoreCase = false): RegExp {
  const source = pattern.replace(TOKEN, (token, at: number) => {
    const isComponent = at === 0 || pattern[at - 1] === "/";
    if (token === "**/") return "(?:.*/)?";
    if (token === "**" && isComponent && at + 2 === pattern.length) return ".*";
    if (token.startsWith("*")) return "[^/]*";
    if (token === "?") return "[^/]";
    if (token.length <= 2) return literal(token);
    const [, negation, members] = /^\[([!^]?)(.*)\]$/s.exec(token) as string[];
    const range = members.replace(/\[:(\w+):\]|\\.|[^-]/gs, (member, name) =>
      name ? (POSIX_CLASSES[name] ?? "") : literal(member),
    );
    return `(?!/)[${negation && "^"}${range}]`;
  });
  try {
    return new RegExp(`^${source}$`, ignoreCase ? "is" : "s");
  } catch {
    // A range such as [z-a] matches nothing.
    return /$^./;
  }
}

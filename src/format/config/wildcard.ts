import { encodeText } from "../../base/core/byte-text.js";

export const POSIX_CLASSES: Record<string, string> = {
  alnum: "a-zA-Z0-9",
  alpha: "a-zA-Z",
  blank: " \\t",
  cntrl: "\\x00-\\x1f\\x7f",
  digit: "0-9",
  graph: "!-~",
  print: " -~",
  punct: "!-/:-@\\[-`{-~",
  lower: "a-z",
  space: " \\t-\\r",
  upper: "A-Z",
  xdigit: "0-9a-fA-F",
};

/** Matches one token of a pattern: `**` as a whole component, other stars, a set in brackets, or one character. */
const TOKEN = /(?<=^|\/)\*{2,}(?:\/|$)|\*+|\[[!^]?\]?(?:\[:[^\]]*:\]|\\.|(?!\[:[^\]]*:\])[^\]\\])*\]|\\?./gs;

/** Placeholders in the regular expression being built. Literal characters become `\uXXXX`, so none can clash. */
const [STAR, ANY_FOLDERS, SLASH] = ["<star>", "<folders>", "<slash>"];

/** A regular expression that never matches. It stands for a malformed pattern. */
const NOTHING = "(?!)";

function literal(token: string): string {
  return `\\u${token
    .charCodeAt(token.length - 1)
    .toString(16)
    .padStart(4, "0")}`;
}

/** Git's path patterns: `*`, `?` and `[…]` stay within a component, and `**` crosses them. */
export function wildcard(text: string, ignoreCase = false): Pick<RegExp, "test"> {
  const pattern = asBytes(text);
  const pieces = Array.from(pattern.matchAll(TOKEN), ({ 0: token, index: at }) => {
    const isComponent = at === 0 || pattern[at - 1] === "/";
    if (/^\*+\/$/.test(token)) return ANY_FOLDERS;
    if (token.startsWith("**") && isComponent && at + token.length === pattern.length) return ".*";
    if (token.startsWith("*")) return STAR;
    if (token === "?") return "[^/]";
    if (token === "/" || token === "\\/") return SLASH;
    if (token === "[" || token === "\\") return NOTHING;
    return token.length <= 2 ? literal(token) : oneOf(token);
  });
  // Match the text between two stars at the first place that fits, without backtracking, which could take exponential
  // time. JavaScript has no atomic groups, so a lookahead and a backreference do the same job.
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
  const matcher = new RegExp(`^${source}$`, ignoreCase ? "is" : "s");
  return { test: (path) => matcher.test(asBytes(path)) };
}

/** Compiles a pattern from a `.gitattributes` or `.gitignore` file in `folder`, which is empty or ends in a slash. */
export function patternIn(folder: string, pattern: string, ignoreCase: boolean): Pick<RegExp, "test"> {
  const anchored = pattern.includes("/") ? pattern.replace(/^\//, "") : `**/${pattern}`;
  return wildcard(folder.replace(/[*?[\\]/g, "\\$&") + anchored, ignoreCase);
}

/** Gives each UTF-8 byte its own character. Git matches bytes, so `?` matches only one of the two bytes of "é". */
function asBytes(text: string): string {
  return /^[ -~]*$/.test(text) ? text : encodeText(text).toString("latin1");
}

function oneOf(token: string): string {
  const [, negation, members] = /^\[([!^]?)(.*)\]$/s.exec(token) as string[];
  let isSound = true;
  const ranges = members.replace(/\[:([^\]]*):\]|(\\.|.)(?:-(\\.|.))?/gs, (_, name, first, last = first) => {
    if (name === undefined)
      return literal(first) <= literal(last) ? `${literal(first)}-${literal(last)}` : literal(first);
    isSound &&= Object.hasOwn(POSIX_CLASSES, name);
    return POSIX_CLASSES[name];
  });
  return isSound ? `(?!/)[${negation && "^"}${ranges}]` : NOTHING;
}

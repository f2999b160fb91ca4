/**
 * Finds settings whose values make Git fail. Git checks every line, so a valid later value for the key does not help.
 */
import type { Setting } from "./config-syntax.js";

const NUMBER = "\\s*[-+]?(0x[0-9a-f]+|\\d+)[kmg]?";
const SWITCH = `true|false|yes|no|on|off|${NUMBER}|`;

const matching = (values: string, mayStandAlone = true): ((value: string | null) => boolean) => {
  const pattern = new RegExp(`^(${values})$`, "is");
  return (value) => (value === null ? mayStandAlone : pattern.test(value));
};

/** The keys that Git reads for everyday commands, each with a test of what Git accepts. */
const RULES: [keys: RegExp, accepts: (value: string | null) => boolean][] = [
  [/^core\.repositoryformatversion$/, matching("\\d+", false)],
  [/^core\.(bare|filemode|ignorecase|symlinks|precomposeunicode|trustctime|quotepath)$/, matching(SWITCH)],
  [/^core\.(ignorestat|sparsecheckout|sparsecheckoutcone|protecthfs|protectntfs)$/, matching(SWITCH)],
  [/^extensions\.(worktreeconfig|preciousobjects)$/, matching(SWITCH)],
  [/^core\.logallrefupdates$/, matching(`always|${SWITCH}`)],
  [/^core\.autocrlf$/, matching(`input|${SWITCH}`)],
  [/^core\.safecrlf$/, matching(`warn|${SWITCH}`)],
  [
    /^core\.abbrev$/,
    matching("auto|false|no|off||\\s*\\+?(0x[0-9a-f]+|0*([4-9]|[1-9]\\d+)|\\d+[km])", false),
  ],
  [/^core\.(loose)?compression$/, matching("\\s*(-0*[01]|\\+?(0x)?0*\\d)", false)],
  [/^core\.(bigfilethreshold|packedgitlimit|packedgitwindowsize)$/, matching(NUMBER, false)],
  [/^push\.default$/, matching("nothing|matching|simple|upstream|tracking|current", false)],
  [/^(core\.(worktree|editor)|user\.(name|email))$/, matching(".*", false)],
  [/^(remote\..*\.(url|fetch)|branch\..*\.(remote|merge))$/s, matching(".*", false)],
];

/** The extensions that Git knows, and allows only in version 1 of the repository format. */
const NEEDS_VERSION_1 = /^extensions\.(objectformat|refstorage|noop-v1|relativeworktrees)$/;

export function refusedSettings(settings: Setting[]): Setting[] {
  const version = settings.findLast(({ key }) => key === "core.repositoryformatversion")?.value;
  return settings.filter(
    ({ key, value }) =>
      (version === "0" && NEEDS_VERSION_1.test(key)) ||
      RULES.some(([keys, accepts]) => keys.test(key) && !accepts(value)),
  );
}

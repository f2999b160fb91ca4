import { type Finding, makeFinding } from "../findings/findings.js";

/** The warning that a given option has no effect. `why` ends that sentence, as in "without -p". */
export function ignoredOption(flag: string, why: string): Finding {
  return makeFinding("option-ignored", flag, `${flag} has no effect ${why}`);
}

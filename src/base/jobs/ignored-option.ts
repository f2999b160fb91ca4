import { type Finding, makeFinding } from "../findings/findings.js";

/** Makes the warning "FLAG has no effect WHY", where `why` is a phrase such as "without -p". */
export function ignoredOption(flag: string, why: string): Finding {
  return makeFinding("option-ignored", flag, `${flag} has no effect ${why}`);
}

import type { ErrorCode } from "../../base/core/errors.js";

export const DONE = 0;
export const INCOMPLETE = 3;

export function exitCodeOf(code: ErrorCode): number {
  switch (code) {
    case "USAGE":
      return 2;
    case "DAMAGED":
      return 4;
    case "MISSING_PREREQUISITES":
      return 5;
    case "LOCKED":
    case "CHANGED":
      return 6;
    default:
      return 1;
  }
}

/** Helpers for the commands that take a repository either with `-r` or as an operand. */
import { GitbaleError } from "../../base/core/errors.js";

export function namedRepositories(flag: string | undefined, operands: string[]): string[] {
  return flag === undefined ? operands : [flag, ...operands];
}

export function oneRepository(flag: string | undefined, operands: string[]): string | undefined {
  const [repository, other] = namedRepositories(flag, operands);
  if (other === undefined) return repository;
  throw new GitbaleError("USAGE", "name the repository with -r or as an argument, not both");
}

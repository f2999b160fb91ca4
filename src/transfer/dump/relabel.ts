import { GitbaleError } from "../../base/core/errors.js";
import type { Finding } from "../../base/findings/findings.js";
import type { Job } from "../../base/jobs/job.js";
import type { DumpResult } from "./job.js";

/** For the dump of a temporary repository: its messages name what that stands for, and its findings join those of `job`. */
export async function relabelled(
  job: Job,
  dumping: Promise<DumpResult>,
  gitDir: string,
  label: string,
): Promise<DumpResult> {
  const renamed = (text: string): string => text.replaceAll(gitDir, () => label);
  const adopt = (findings: Finding[]): void =>
    job.findings.adopt(
      findings.map((each) => ({ ...each, subject: renamed(each.subject), message: renamed(each.message) })),
    );
  const result = await dumping.catch((error: GitbaleError) => {
    adopt(error.findings);
    throw new GitbaleError(error.code, renamed(error.message), { cause: error.cause });
  });
  adopt(result.findings);
  return { ...result, ...job.findings.reportedWithSkipped };
}

/** The types and findings that `local-names.ts` and `forge-names.ts` share. */
import type { Remedy } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import type { Store } from "../../store/backends/store.js";

export interface Naming {
  job: Job;
  store: Store;
  /** The forge's URL or the folder's full path that `--moved-from` names. */
  movedFrom: string | undefined;
  /** Returns this run's command with `--moved-from PLACE` added, as advice for the user. */
  commandIfMovedFrom(place: string): Remedy;
}

/**
 * A spare `name`, such as `site@3fa2c1`, that is no longer needed because its repository has got its original name,
 * `by`, back. The run retires the spare name.
 */
export interface Superseded {
  name: string;
  by: string;
}

/** A case in which the run cannot tell whether a repository is the one that the store has under a name. */
interface Conflict {
  /** The repository's path on its disk or its forge. */
  path: string;
  /** The spare name under which the repository is saved instead of the disputed name. */
  name: string;
  /** The disputed name. */
  holder: string;
  why: string;
  /** The place to give to `--moved-from`, if that flag would settle the conflict. */
  former?: string;
}

export function reportConflict({ job, commandIfMovedFrom }: Naming, conflict: Conflict): void {
  const { path, name, holder, why, former } = conflict;
  const advice = former === undefined ? "" : `. If it has moved from ${former}, say so`;
  job.findings.add(
    "name-conflict",
    path,
    `it gets the name '${name}', and '${holder}' stays as it was, because ${why}${advice}`,
    { repository: name, remedy: former === undefined ? undefined : commandIfMovedFrom(former) },
  );
}

export function reportNameTaken({ job }: Naming, path: string, name: string): void {
  const message = `'${path}' is saved as '${name}', as the store has another repository of that name`;
  job.findings.add("name-taken", name, message, { repository: name });
}

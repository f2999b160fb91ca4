import { GitbaleError } from "../../base/core/errors.js";
import { subjectOf } from "../../inspect/read/commits.js";
import type { GotRepository } from "../repository/got-repository.js";

const ACTIONS = {
  pick: "keep the commit",
  edit: "merge its changes, then stop so that you can amend them",
  fold: "join it to the next commit that is kept",
  drop: "leave it out",
  mesg: "keep it, and ask for a new log message",
};

export type Action = keyof typeof ACTIONS;

export interface Step {
  action: Action;
  id: string;
}

export function scriptText(repository: GotRepository, steps: Step[]): string {
  return steps
    .map(({ action, id }) => `${action} ${id} ${subjectOf(repository.commit(id)).slice(0, 34)}`)
    .join("\n");
}

export function scriptHelp(branch: string): string {
  return [
    `# The commits of ${branch}, oldest first. Reorder them, and begin each line`,
    "# with one of these words or its first letter:",
    ...Object.entries(ACTIONS).map(([action, meaning]) => `#   ${action}: ${meaning}`),
  ].join("\n");
}

/** Parses a histedit script whose comments were already removed. Each of `commits` must be on exactly one line. */
export function parseScript(lines: string[], commits: string[]): Step[] {
  const wrong = (problem: string): Error => new GitbaleError("REFUSED", `the histedit script ${problem}`);
  const steps = lines.map((line): Step => {
    const [word, start = ""] = line.split(/\s+/);
    const action = (Object.keys(ACTIONS) as Action[]).find((each) => word === each || word === each[0]);
    if (!action) throw wrong(`has the unknown command '${word}'`);
    const [id, other] = commits.filter((each) => start.length > 1 && each.startsWith(start.toLowerCase()));
    if (!id || other)
      throw wrong(`has the line '${line}', which does not name one of the commits being edited`);
    return { action, id };
  });
  for (const id of commits) {
    const count = steps.filter((step) => step.id === id).length;
    if (count !== 1)
      throw wrong(
        count > 1 ? `names ${id} more than once` : `does not name ${id}; \`drop\` leaves a commit out`,
      );
  }
  if (steps.findLast(({ action }) => action !== "drop")?.action === "fold")
    throw wrong("ends with a fold, which has no commit to go into");
  return steps;
}

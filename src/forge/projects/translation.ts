/** How a project's saved issues, labels and refs look on a forge that they are restored to. */

import { groupBy } from "../../base/core/grouping.js";
import type { Issue, IssueKey, Label, Protection, Release } from "../../format/forge/metadata.js";
import type { ForgeKindName } from "../../format/forge/settings.js";
import type { RefValue } from "../../format/refs/ref-store.js";
import { resolvedRefs } from "../../transfer/remote/remote-refs.js";
import type { SavedMetadata } from "../history/saved-metadata.js";

/** The refs that forges make for themselves, and that no push may set. */
const MANAGED_REF = /^refs\/(pull|merge-requests|keep-around|pipelines|environments)\//;

/** Only Gitea's importer can set the numbers, dates and authors of issues. */
export function takesIssues(kind: ForgeKindName): boolean {
  return kind === "gitea";
}

/** The ids of the refs that can be pushed to a forge, by name. */
export function pushableRefs(refs: ReadonlyMap<string, RefValue>): Map<string, string> {
  const isPushable = (name: string): boolean => name !== "HEAD" && !MANAGED_REF.test(name);
  return new Map(
    resolvedRefs(refs).flatMap(({ name, id }) =>
      isPushable(name) && refs.get(name) === id ? [[name, id]] : [],
    ),
  );
}

/** The commit that each pull request's ref has, by the number in the ref's name. */
export function pullHeads(refs: ReadonlyMap<string, RefValue>): Map<number, string> {
  return new Map(
    resolvedRefs(refs).flatMap(({ name, id }) => {
      const [, number] = /^refs\/(?:pull|merge-requests)\/(\d+)\/head$/.exec(name) ?? [];
      return number ? [[Number(number), id]] : [];
    }),
  );
}

/** One repository's saved metadata, with what it takes to show its issues on a forge of the kind `target`. */
export class Translation {
  readonly saved: SavedMetadata;
  /** GitLab numbers merge requests apart from issues. On other forges they follow the highest issue. */
  readonly pullOffset: number;
  readonly #isSameKind: boolean;
  readonly #hasDrafts: boolean;
  readonly #labels: Map<string, Label>;
  readonly #milestones: Map<string, string>;

  constructor(saved: SavedMetadata, target: ForgeKindName) {
    this.saved = saved;
    const source = saved.settings()?.kind;
    this.#isSameKind = source === target;
    this.#hasDrafts = target !== "gitlab";
    const isRenumbered = source === "gitlab" && !this.#isSameKind;
    this.pullOffset = isRenumbered ? (saved.keys.findLast(({ type }) => type === "issue")?.number ?? 0) : 0;
    this.#labels = new Map(saved.list("labels")?.map((label) => [label.id, label]));
    this.#milestones = new Map(saved.list("milestones")?.map(({ id, title }) => [id, title]));
  }

  numberOf({ type, number }: IssueKey): number {
    return type === "pull" ? number + this.pullOffset : number;
  }

  /** The releases that the forge can hold. */
  releases(): Release[] {
    return this.saved.releases().filter(({ isDraft }) => this.#hasDrafts || !isDraft);
  }

  /** An issue's labels under their newest names. */
  labelsOf({ labels }: Issue): Label[] {
    return labels.map((label) => this.#labels.get(label.id) ?? label);
  }

  milestoneOf({ milestone }: Issue): string | undefined {
    return milestone && (this.#milestones.get(milestone.id) ?? milestone.title);
  }

  /**
   * The protection rules. For another kind of forge, the rules lose the fields that only their own forge has, and rules
   * with the same pattern become one that is as strict as all of them together.
   */
  protection(): Protection[] {
    const rules = this.saved.list("protection") ?? [];
    if (this.#isSameKind) return rules;
    return [...groupBy(rules, ({ target, pattern }) => `${target} ${pattern}`).values()].map((same) => ({
      target: same[0].target,
      pattern: same[0].pattern,
      allowsPush: same.every((rule) => rule.allowsPush),
      allowsForcePush: same.every((rule) => rule.allowsForcePush),
      requiredApprovals: Math.max(...same.map((rule) => rule.requiredApprovals)),
      requiredChecks: [...new Set(same.flatMap((rule) => rule.requiredChecks))],
      requiresSignatures: same.some((rule) => rule.requiresSignatures),
    }));
  }

  /** The repository's labels, and those of its organisation that its issues use. Each name comes once. */
  allLabels(): Label[] {
    const byName = new Map([...this.#labels.values()].map((label) => [label.name, label]));
    for (const issue of this.saved.issues())
      for (const label of this.labelsOf(issue)) if (!byName.has(label.name)) byName.set(label.name, label);
    return [...byName.values()];
  }
}

/** Several of GitHub's rulesets may have the same pattern, and only their names tell them apart. */
export function nameOfRule({ target, pattern, raw }: Protection, isSameKind: boolean): string {
  const name = isSameKind ? (raw as { name?: unknown } | undefined)?.name : undefined;
  return `protection of the ${target} ${pattern}${typeof name === "string" && name !== pattern ? ` (${name})` : ""}`;
}

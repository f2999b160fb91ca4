/** Adds the labels, milestones, releases and protection rules that a repository lacks, through a forge's ordinary API. */

import type { Protection, Release } from "../../format/forge/metadata.js";
import type { OpenMetadata } from "../projects/open-project.js";
import { nameOfRelease } from "../projects/posts.js";
import { nameOfRule } from "../projects/translation.js";
import type { Attempt } from "../shared/attempt.js";
import type { Reader } from "../shared/reader.js";
import type { Grantees, Writer } from "../shared/writer.js";

export interface RepositoryToFill {
  path: string;
  writer: Writer;
  reader: Reader;
  metadata: OpenMetadata;
  attempt: Attempt;
}

export async function addLabelsAndMilestones({
  path,
  writer,
  reader,
  metadata,
  attempt,
}: RepositoryToFill): Promise<void> {
  const labels = metadata.saved.list("labels") ?? [];
  const names = new Set(labels.length > 0 ? (await reader.labels()).map(({ name }) => name) : []);
  for (const label of labels) {
    if (!names.has(label.name))
      await attempt(`the label ${label.name}`, () => writer.createLabel(path, label));
    names.add(label.name);
  }
  const milestones = metadata.saved.list("milestones") ?? [];
  const titles = new Set(milestones.length > 0 ? (await reader.milestones()).map(({ title }) => title) : []);
  for (const milestone of milestones) {
    if (!titles.has(milestone.title))
      await attempt(`the milestone ${milestone.title}`, () => writer.createMilestone(path, milestone));
    titles.add(milestone.title);
  }
}

/** `hasTag` says whether the repository has a tag. A forge would make a missing tag itself, at some other commit. */
export async function addReleases(
  filling: RepositoryToFill,
  hasTag: (tag: string) => boolean,
): Promise<void> {
  const { path, writer, reader, metadata, attempt } = filling;
  const saved = new Map(metadata.saved.releases().map((release) => [nameOfRelease(release), release]));
  const readLive = async (): Promise<Map<string, Release>> => {
    const live = new Map<string, Release>();
    if (saved.size > 0)
      for await (const release of reader.releases()) live.set(nameOfRelease(release), release);
    return live;
  };
  let live = await readLive();
  const missing = [...saved].filter(
    ([name, { isDraft, tag }]) => !live.has(name) && (isDraft || hasTag(tag)),
  );
  for (const [name, release] of missing)
    await attempt(`the ${name}`, () => writer.createRelease(path, release));
  if (missing.length > 0) live = await readLive();
  for (const [name, { attachments }] of saved) {
    const release = live.get(name);
    // A file that is only linked in the release's text is still the old forge's.
    const names = new Set(
      release?.attachments
        .filter((file) => !attachments.some(({ id, links }) => links && id === file.id))
        .map((file) => file.name),
    );
    for (const file of attachments) {
      if (!release || names.has(file.name) || !(file.isExternal || metadata.hasFile(file))) continue;
      names.add(file.name);
      await attempt(`the file ${file.name} of the ${name}`, () =>
        file.isExternal
          ? writer.addReleaseFile(path, release, file, undefined)
          : metadata.withFile(file, (body) => writer.addReleaseFile(path, release, file, body)),
      );
    }
  }
}

export async function addProtection(
  { path, writer, reader, attempt }: RepositoryToFill,
  rules: Protection[],
  { grantees, isSameKind, isUnfinished }: { grantees: Grantees; isSameKind: boolean; isUnfinished: boolean },
): Promise<void> {
  // A rule that the forge has made by itself may look like the saved one, and yet let more people through.
  const isTrusted = rules.length > 0 && !(isUnfinished && writer.protectsByItself);
  const present = new Set(
    isTrusted ? (await reader.protection()).map((rule) => nameOfRule(rule, isSameKind)) : [],
  );
  for (const rule of rules) {
    const name = nameOfRule(rule, isSameKind);
    if (!present.has(name)) await attempt(`the ${name}`, () => writer.protect(path, rule, grantees));
  }
}

/** Finds the refs that a backup can leave out, so that one broken ref does not keep all the others from being saved. */
import { hasCode } from "../../../base/core/errors.js";
import type { BundleRef } from "../../../format/bundle/header.js";
import type { LocalObjects } from "./local-objects.js";

/**
 * Returns the ids of the refs whose history lacks an object, each with the reason. Returns an empty map if an object
 * below HEAD is missing or if every ref is broken: such a repository needs `gitbale mend`, so its backup should fail.
 */
export async function findBrokenRefs(objects: LocalObjects, refs: BundleRef[]): Promise<Map<string, string>> {
  const ids = [...new Set(refs.map(({ id }) => id))];
  const present = new Set(objects.present(ids));
  const broken = new Map(
    ids.filter((id) => !present.has(id)).map((id) => [id, `it points at ${id}, which is missing`]),
  );
  const sound: string[] = [];
  // Bisection: a group of refs with a missing object is halved until the broken refs are isolated. This takes few
  // walks, even among thousands of refs.
  const sortOut = async (group: string[]): Promise<void> => {
    const gap = group.length > 0 ? await problemBelow(objects, group, sound) : undefined;
    if (gap === undefined) for (const id of group) sound.push(id);
    else if (group.length === 1) broken.set(group[0], gap);
    else
      for (const half of [group.slice(0, group.length >> 1), group.slice(group.length >> 1)])
        await sortOut(half);
  };
  const head = refs.find(({ name }) => name === "HEAD")?.id;
  if (head !== undefined && present.delete(head)) {
    await sortOut([head]);
    if (broken.has(head)) return new Map();
  }
  await sortOut([...present]);
  return sound.length > 0 ? broken : new Map();
}

async function problemBelow(
  objects: LocalObjects,
  ids: string[],
  sound: string[],
): Promise<string | undefined> {
  try {
    const missing = await objects.missingBelow(ids, sound);
    return missing && `it needs ${missing}, which is missing`;
  } catch (error) {
    if (!hasCode(error, "DAMAGED")) throw error;
    return error.message;
  }
}

import type { BundleHeader } from "../../format/bundle/header.js";

export interface BundleChoice {
  /** The positions in the chain of the bundles to read, in ascending order. */
  places: number[];
  /** The wanted ids, and the tags that may point at something new. */
  sought: string[];
}

/**
 * Chooses the bundles of a chain that may hold what `wanted` reaches and the repository lacks. `has` says whether the
 * repository has an id with its history. Of `tags`, only those from the oldest chosen bundle or a later bundle are
 * sought, since an older tag cannot point at a new object.
 */
export function chooseBundles(
  headers: BundleHeader[],
  wanted: string[],
  tags: string[],
  has: (id: string) => boolean,
): BundleChoice {
  const tips = headers.map(({ refs }) => new Set(refs.map(({ id }) => id)));
  const firstPlaceOf = (id: string): number => tips.findIndex((set) => set.has(id));
  const placesFor = (ids: string[]): number[] => {
    // An id that is no bundle's tip gets the position -1. It may lie in any earlier bundle, so all of them are read.
    const needed = new Set(ids.filter((id) => !has(id)).map(firstPlaceOf));
    const places: number[] = [];
    for (let place = headers.length - 1; place >= 0; place--) {
      if (!(needed.has(place) || needed.has(-1)) || [...tips[place]].every(has)) continue;
      places.unshift(place);
      for (const { id } of headers[place].prerequisites)
        if (!has(id)) needed.add(firstPlaceOf(id) < place ? firstPlaceOf(id) : -1);
    }
    return places;
  };
  const [oldest = Infinity] = placesFor(wanted);
  const sought = [...wanted, ...tags.filter((id) => !has(id) && firstPlaceOf(id) >= oldest)];
  return { places: placesFor(sought), sought };
}

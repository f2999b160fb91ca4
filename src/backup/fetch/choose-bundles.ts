import type { BundleHeader } from "../../format/bundle/header.js";

export interface BundleChoice {
  /** The positions in the chain of the bundles to read, in ascending order. */
  places: number[];
  /** The object ids to look for in the bundles: the wanted ids, and the tags that may point at a fetched object. */
  sought: string[];
}

/**
 * Chooses which of a snapshot's bundles a fetch must read to get the history of `wanted`. `has` says whether the
 * receiving repository already has an id and its history. Of `tags`, those in bundles older than the oldest chosen
 * bundle are ignored, since such a tag cannot point at a fetched object.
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
    // An object id that is no bundle's tip gets the position -1. The object may lie in any earlier bundle, so all
    // earlier bundles are read.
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

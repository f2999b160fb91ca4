import { createHash } from "node:crypto";

/** Choices that are the same for the same seed. */
export function seeded(seed) {
  let calls = 0;
  const below = (limit) => createHash("sha1").update(`${seed} ${calls++}`).digest().readUIntBE(0, 6) % limit;
  return { below, pick: (items) => items[below(items.length)] };
}

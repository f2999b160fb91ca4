/** One field of many records, as a typed array indexed by record number. It takes far less memory than objects. */
export type Column = Uint8Array | Uint16Array | Uint32Array | Int32Array | Float64Array;

type ColumnClass<T> = new (source: never) => T;

/** Returns the column, or a zero-extended copy if it holds fewer than `length` items. */
export function withRoom<T extends Column>(column: T, length: number): T {
  if (length <= column.length) return column;
  const grown = new (column.constructor as ColumnClass<T>)(Math.max(length, column.length * 2) as never);
  grown.set(column);
  return grown;
}

/** Makes a typed array in memory that worker threads can share. `source` is its length or its initial content. */
export function shared<T extends Column>(
  kind: ColumnClass<T> & { BYTES_PER_ELEMENT: number },
  source: number | ArrayLike<number>,
): T {
  const column = new kind(
    new SharedArrayBuffer(
      (typeof source === "number" ? source : source.length) * kind.BYTES_PER_ELEMENT,
    ) as never,
  );
  if (typeof source !== "number") column.set(source);
  return column;
}

/**
 * Finds `value` among the first `length` items of a sorted array, and returns its position or -1. The search goes
 * backwards from `near` first, so it is fastest when the value lies just before there.
 */
export function searchSorted(
  column: Float64Array | Int32Array,
  length: number,
  value: number,
  near = length,
): number {
  let high = length;
  let low = near - 1;
  for (let step = 1; low > 0 && column[low] > value; step *= 4) {
    high = low;
    low -= step;
  }
  low = Math.max(low, 0);
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (column[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low < length && column[low] === value ? low : -1;
}

/** Returns the indexes of `keys`, whole numbers, in ascending order of key. It is a stable, linear-time radix sort. */
export function ascendingOrder(keys: Float64Array): Uint32Array {
  const count = keys.length;
  const radix = count < 4096 ? 256 : 65536;
  let order = new Uint32Array(count);
  let spare = new Uint32Array(count);
  let largest = 0;
  for (let i = 0; i < count; i++) {
    order[i] = i;
    if (keys[i] > largest) largest = keys[i];
  }
  for (let scale = 1; largest * scale >= 1; scale /= radix) {
    placeByDigit(keys, scale, radix, order, spare);
    [order, spare] = [spare, order];
  }
  return order;
}

/** One pass of the radix sort. Keys can exceed 32 bits, so a digit is found by multiplying by `scale`, not shifting. */
function placeByDigit(
  keys: Float64Array,
  scale: number,
  radix: number,
  from: Uint32Array,
  to: Uint32Array,
): void {
  const starts = new Uint32Array(radix + 1);
  const mask = radix - 1;
  for (let i = 0; i < keys.length; i++) starts[((keys[i] * scale) & mask) + 1]++;
  for (let digit = 1; digit < radix; digit++) starts[digit] += starts[digit - 1];
  for (let i = 0; i < keys.length; i++) to[starts[(keys[from[i]] * scale) & mask]++] = from[i];
}

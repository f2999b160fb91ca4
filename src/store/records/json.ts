/** Checks of JSON read from a store. Keys that a shape does not name are allowed, for later releases to add. */
import { decodeText } from "../../base/core/byte-text.js";
import { damaged } from "../../base/core/errors.js";

export type Shape = (value: unknown) => boolean;

export const isString: Shape = (value) => typeof value === "string";
export const isCount: Shape = (value) => Number.isSafeInteger(value) && (value as number) >= 0;

export function stringWhere(test: (text: string) => boolean): Shape {
  return (value) => typeof value === "string" && test(value);
}

export const isSha256 = stringWhere((text) => /^[0-9a-f]{64}$/.test(text));
export const isObjectId = stringWhere((text) => /^[0-9a-f]{40}([0-9a-f]{24})?$/.test(text));

export function orNull(shape: Shape): Shape {
  return (value) => value === null || shape(value);
}

export function listOf(shape: Shape): Shape {
  return (value) => Array.isArray(value) && value.every((item) => shape(item));
}

export function record(shapes: Record<string, Shape>): Shape {
  const fields = Object.entries(shapes);
  return (value) =>
    typeof value === "object" &&
    value !== null &&
    fields.every(([key, shape]) => shape((value as Record<string, unknown>)[key]));
}

export function parseJson<T>(bytes: Buffer, shape: Shape): T {
  let value: unknown;
  try {
    value = JSON.parse(decodeText(bytes));
  } catch {
    throw damaged("it is not JSON");
  }
  if (!shape(value)) throw damaged("its keys or values are not those of the format");
  return value as T;
}

export function encodeJson(value: unknown): Buffer {
  return Buffer.from(`${JSON.stringify(value)}\n`);
}

/**
 * Reads and writes the JSON files of a store. The schemas allow unknown fields, so that later releases can add some.
 */
import * as v from "valibot";
import { decodeText } from "../../base/core/byte-text.js";
import { damaged } from "../../base/core/errors.js";

export const countSchema = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const sha256Schema = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));
export const objectIdSchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{40}([0-9a-f]{24})?$/));

export function stringWhere(test: (text: string) => boolean): v.GenericSchema<string> {
  return v.pipe(v.string(), v.check(test));
}

/** Returns the value as it was stored, with any JSON fields that the schema does not name. */
export function parseJson<T>(bytes: Buffer, schema: v.GenericSchema<T>): T {
  let value: unknown;
  try {
    value = JSON.parse(decodeText(bytes));
  } catch {
    throw damaged("it is not JSON");
  }
  const [issue] = v.safeParse(schema, value, { abortEarly: true }).issues ?? [];
  if (issue) throw damaged(`its ${v.getDotPath(issue) ?? "content"} is not what the format allows`);
  return value as T;
}

export function encodeJson(value: unknown): Buffer {
  return Buffer.from(`${JSON.stringify(value)}\n`);
}

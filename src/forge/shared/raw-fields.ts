/** The JSON fields that hold a secret on any forge. */
const SECRET = /(^|_)(token|secret|password)$|^authorization_header$/;

/** The JSON fields that change although nobody has edited anything, or that only repeat the forge's address. */
const DERIVED = /^(_links|(?!(html|web)_url$)(\w+_)?url|\w*download_count)$/;

/**
 * Returns a forge's JSON for a record's `raw` field. It leaves out secrets, the top-level fields in `omitted`, and
 * whatever would make an unchanged record look changed. A user, repository or milestone inside the JSON is cut down to
 * its id and name for that reason.
 */
export function rawFields(
  answer: Record<string, unknown>,
  omitted: readonly string[] = [],
): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(answer)
      .filter(([name]) => !omitted.includes(name) && !SECRET.test(name) && !DERIVED.test(name))
      .map(([name, value]) => [name, nested(name, value)]),
  );
}

function nested(name: string, value: unknown): unknown {
  if (Array.isArray(value)) return value.map((each) => nested(name, each));
  if (typeof value !== "object" || value === null) return value;
  const fields = value as Record<string, unknown>;
  const naming = ["login", "username", "full_name", ...(/^milestones?$/.test(name) ? ["title"] : [])];
  const label = "id" in fields ? naming.find((each) => each in fields) : undefined;
  return label ? { id: fields.id, [label]: fields[label] } : rawFields(fields);
}

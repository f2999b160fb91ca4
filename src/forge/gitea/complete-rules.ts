/** Adds people and teams to protection rules that an earlier restore had to make without them. */
import * as v from "valibot";
import type { Protection } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { listSchema } from "../../network/forges/kind.js";
import type { Attempt } from "../shared/attempt.js";
import type { Grantees } from "../shared/writer.js";
import { protectionRequest } from "./access.js";
import { rootOf } from "./writer.js";

const rulesSchema = listSchema(v.record(v.string(), v.unknown()));

/** `me` is the token's account, which stands in for the missing people in a rule for tags. */
export async function completeRules(
  client: ForgeClient,
  path: string,
  rules: Protection[],
  { grantees, me, attempt }: { grantees: Grantees; me: string; attempt: Attempt },
): Promise<void> {
  for (const rule of rules) {
    const wanted = Object.entries(protectionRequest(rule, grantees)).filter(
      ([field, names]) => /_(usernames?|teams)$/.test(field) && Array.isArray(names) && names.length > 0,
    ) as [string, string[]][];
    if (wanted.length === 0) continue;
    const list = `${rootOf(path)}/${rule.target}_protections`;
    const live = (await client.find(list, rulesSchema))?.find(
      (each) => (each.rule_name ?? each.name_pattern) === rule.pattern,
    );
    const namesIn = (field: string): string[] => (live?.[field] ?? []) as string[];
    if (!live || wanted.every(([field, names]) => names.every((name) => namesIn(field).includes(name))))
      continue;
    const isStandIn = rule.target === "tag" && namesIn("whitelist_usernames").join() === me;
    const json: Record<string, unknown> = { ...live, ...(isStandIn && { whitelist_usernames: [] }) };
    for (const [field, names] of wanted)
      json[field] = [...new Set([...((json[field] ?? []) as string[]), ...names])];
    const id = rule.target === "tag" ? live.id : encodeURIComponent(rule.pattern);
    await attempt(`the protection of the ${rule.target} ${rule.pattern}`, () =>
      client.change("PATCH", `${list}/${id}`, { json }),
    );
  }
}

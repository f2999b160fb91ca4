import type { OptionsOf } from "../../base/jobs/options.js";
import type { FORGE_LOGIN } from "../../fleet/forge/forge-options.js";
import type { FlagsOf } from "./backup-commands.js";

type Flags = Pick<FlagsOf<"drill">, "forge-kind" | "token-file" | "token-command">;

/** The options for the flags with which `backup`, `restore` and `drill` reach a forge. */
export function forgeLoginOf(flags: Flags): OptionsOf<typeof FORGE_LOGIN> {
  return {
    forgeKind: flags["forge-kind"] as OptionsOf<typeof FORGE_LOGIN>["forgeKind"],
    tokenFile: flags["token-file"],
    tokenCommand: flags["token-command"],
  };
}

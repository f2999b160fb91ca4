import type { RefTransaction } from "../../format/refs/ref-store.js";
import type { Repository } from "./repository.js";

/** Which refs get a reflog, as `core.logAllRefUpdates` says. */
export function logPolicy(
  { config, isBare }: Repository,
  message: string,
): Pick<RefTransaction, "startsLog" | "message"> {
  const always = config.get("core.logallrefupdates")?.toLowerCase() === "always";
  const usual = config.isOn("core.logallrefupdates") ?? !isBare;
  return {
    startsLog: (name) => always || (usual && /^(HEAD$|refs\/(heads|remotes|notes)\/)/.test(name)),
    message,
  };
}

import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import type { ForgeAddress } from "../../network/forges/address.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { Forge } from "../../network/forges/forge.js";
import { isPublicService } from "../../network/forges/services.js";
import { ImportServer, type Listen } from "../importer/import-server.js";
import { readingOf, writerOf } from "../kinds.js";
import type { Reading } from "../shared/reader.js";
import type { Account, Writer } from "../shared/writer.js";
import { Accounts } from "./accounts.js";

/** The forge that a restore writes to. */
export interface Target {
  /** `forge.owner` is the owner that the URL names, or "" if it names the whole forge. */
  forge: Forge;
  client: ForgeClient;
  reading: Reading;
  writer: Writer;
  /** The token's own account. */
  me: Account;
  accounts: Accounts;
  /** Whether the forge is known to show nothing to someone who is not logged in. */
  needsLogin: boolean;
  isDryRun: boolean;
  importServer: ImportServer;
  /** Set once Gitea's importer has shown that it cannot reach gitbale. */
  importFailure?: GitbaleError;
}

const NO_API = ["NOT_FOUND", "UNSUPPORTED"];

/** Tries each way to read the address, until an API knows the token's account. */
export async function openTarget(
  job: Job,
  address: ForgeAddress,
  listen: Listen | undefined,
  isDryRun: boolean,
): Promise<Target> {
  let failure: GitbaleError | undefined;
  for (const place of address.places) {
    const forge = new Forge(job, address.kind, place);
    const { client } = forge;
    if (!client.hasToken)
      throw new GitbaleError(
        "USAGE",
        "a restore to a forge needs its token, in GITBALE_FORGE_TOKEN or from --token-file",
      );
    const writer = await writerOf(client);
    try {
      const me = await writer.currentUser();
      if (address.kind.name === "gitea" && !me.isAdmin && !isPublicService(place.base))
        job.findings.add(
          "needs-attention",
          "the token",
          `the token is that of ${me.name}, who is no administrator. Gitea will refuse what belongs to other people and to their organisations`,
        );
      const importServer = new ImportServer(job, new URL(place.base), listen);
      const [reading, needsLogin] = [await readingOf(client), (await client.needsLogin()) === true];
      return {
        forge,
        client,
        reading,
        writer,
        me,
        accounts: new Accounts(writer),
        needsLogin,
        isDryRun,
        importServer,
      };
    } catch (error) {
      if (!(error instanceof GitbaleError) || hasCode(error as unknown, "ABORTED", "USAGE")) throw error;
      failure = error;
      if (!NO_API.includes(error.code)) break;
    }
  }
  const { code, message } = failure as GitbaleError;
  const problem = NO_API.includes(code)
    ? `${address.url} has no ${address.kind.name} API; check the address and --forge-kind`
    : `the ${address.kind.name} API at ${address.url} does not say whose the token is`;
  throw new GitbaleError(code, `${problem}: ${message}`);
}

/** Loads the code for one kind of forge, when it is needed. */
import type { ForgeKindName } from "../format/forge/settings.js";
import type { ForgeClient } from "../network/forges/client.js";
import type { Reading } from "./shared/reader.js";
import type { Writer } from "./shared/writer.js";

const READERS: Record<ForgeKindName, () => Promise<{ reading: Reading }>> = {
  github: () => import("./github/reader.js"),
  gitlab: () => import("./gitlab/reader.js"),
  gitea: () => import("./gitea/reader.js"),
};

const WRITERS: Record<ForgeKindName, () => Promise<new (client: ForgeClient) => Writer>> = {
  github: async () => (await import("./github/writer.js")).GitHubWriter,
  gitlab: async () => (await import("./gitlab/writer.js")).GitLabWriter,
  gitea: async () => (await import("./gitea/writer.js")).GiteaWriter,
};

export async function readingOf({ kind }: ForgeClient): Promise<Reading> {
  return (await READERS[kind.name]()).reading;
}

export async function writerOf(client: ForgeClient): Promise<Writer> {
  return new (await WRITERS[client.kind.name]())(client);
}

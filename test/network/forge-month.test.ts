// @module-tag slow
/**
 * A month of a forge that is rebuilt, moved and hidden from its token, and whose repositories swap and reuse names.
 * After a night that exits with 0, each present path leads to its repository. `forget` never takes a history's last snapshot.
 */
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { forget, retire, snapshots } from "../../src/index.js";
import { isGreen } from "../support/findings.js";
import { TOKEN } from "../support/forge-server.js";
import { startSite } from "../support/forge-site.js";
import { startHttpServer } from "../support/git-servers.js";
import { has } from "../support/programs.js";
import { seeded } from "../support/seeded.js";
import { keysFor, TestStore } from "../support/stores.js";
import { isThorough, tell } from "../support/thorough.js";

const FIRST_SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? (isThorough ? 20 : 2));
const PATHS = ["team/a", "team/b", "team/c", "team/d", "team/e", "me/a", "me/f"];
const OWNERS = ["team", "me"];

/** What may happen in a day. Each change returns the options that the night then needs, if any. */
function changesOf(site, random) {
  const any = () => random.pick(site.repositories);
  const freePath = () =>
    random.pick([...PATHS.filter((path) => !site.at(path)), `team/x${random.below(1e6)}`]);
  const rebuild = () =>
    site.rebuild(
      site.repositories
        .map((each) => [random.below(1e6), each])
        .sort(([a], [b]) => a - b)
        .map(([, each]) => each),
    );
  return {
    make: () => void site.add(freePath(), { isEmpty: random.below(4) === 0, hasWiki: random.below(3) === 0 }),
    fork: () => void site.add(freePath(), { parent: any() }),
    rename: () => site.rename(any(), freePath()),
    remove: () => (site.repositories.length > 3 ? site.remove(any()) : undefined),
    swap() {
      const [a, b] = [any(), any()];
      if (a !== b) site.swap(a, b);
    },
    reuse() {
      const { path } = any();
      if (random.below(2)) site.remove(site.at(path));
      else site.rename(site.at(path), freePath());
      site.add(path);
    },
    rebuild,
    async move() {
      const movedFrom = await site.move();
      rebuild();
      return random.below(3) ? { movedFrom } : {};
    },
    hide() {
      for (const each of site.repositories) each.isHidden = random.below(3) === 0;
    },
    show() {
      for (const each of site.repositories) each.isHidden = false;
    },
  };
}

describe.runIf(has("lighttpd", "openssl"))("a month of a forge", () => {
  let http: Awaited<ReturnType<typeof startHttpServer>>;
  const counts = {};
  const count = (name) => {
    counts[name] = (counts[name] ?? 0) + 1;
  };
  beforeAll(async () => {
    http = await startHttpServer();
  });
  afterEach(() => vi.unstubAllEnvs());
  afterAll(() => [tell(counts), http.stop()][1]);

  it.each(Array.from({ length: RUNS }, (_, run) => FIRST_SEED + run))(
    "seed %i",
    { timeout: 900_000 },
    async (seed) => {
      vi.stubEnv("GITBALE_FORGE_TOKEN", TOKEN);
      const [random, store, site] = [seeded(seed), new TestStore(), await startSite(http)];
      onTestFinished(site.stop);
      const [recipients, identities] = await keysFor(seed % 2 === 0);
      const changes = changesOf(site, random);
      for (const path of PATHS.slice(0, 3).concat("me/f")) site.add(path, { hasWiki: path === "team/a" });
      /** By each snapshot's id, the repository that it is of and its commits then. */
      const taken = new Map();
      const log = [];

      async function expectPathToLead({ path, commits }) {
        const first = await store.restore({ name: path, ...identities });
        const others = first.result.findings.filter(({ kind }) => kind === "name-taken").map(({ id }) => id);
        const tips = [first.refs()];
        for (const name of others) tips.push((await store.restore({ name, ...identities })).refs());
        expect(tips, `${path} after ${log.join(", ")}`).toContain(
          commits.length > 0 ? `${commits.at(-1)} refs/heads/main\n` : "",
        );
      }

      for (let day = 0; day < 30; day++) {
        let options = {};
        for (let left = day === 0 ? 0 : 1 + random.below(2); left > 0; left--) {
          const change = random.pick(Object.keys(changes));
          log.push(`${day}: ${change}`);
          count(change);
          options = { ...options, ...(await changes[change]()) };
        }
        for (const each of site.repositories) if (random.below(3) === 0) site.push(each);
        const result = await site.backUp(store, { ...recipients, ...options }, OWNERS).catch((error) => {
          expect(error.code, error.stack).toBe("NOT_FOUND");
          return { repositories: [], gone: [], findings: [], failures: [error] };
        });
        for (const { id, repository: url } of result.repositories) {
          const repository = site.at(new URL(url).pathname.slice(1, -".git".length));
          if (repository) taken.set(id, { repository, commits: [...repository.commits] });
        }
        count(isGreen(result) ? "green" : "red");
        if (isGreen(result))
          for (const each of site.repositories.filter(({ isHidden }) => !isHidden))
            await expectPathToLead(each);
        if (random.below(2)) for (const name of result.gone) await retire({ store: store.path, name });

        await forget({ store: store.path, keepLast: 1, jobs: 1 });
        const kept = (await snapshots({ store: store.path })).snapshots.flatMap(
          ({ id }) => taken.get(id)?.commits ?? [],
        );
        const lastTips = new Map(
          [...taken.values()].map(({ repository, commits }) => [repository, commits.at(-1)]),
        );
        for (const [{ path }, tip] of lastTips)
          if (tip) expect(kept, `${path} after ${log.join(", ")}`).toContain(tip);
      }
      // No alarm may be one that cannot be settled.
      changes.show();
      await site.backUp(store, { ...recipients, acceptMissing: true }, OWNERS);
      const last = await site.backUp(store, recipients, OWNERS);
      for (const { kind, message } of last.findings)
        expect(["repository-gone", "empty-owner", "incomplete-listing"], message).toContain(kind);
      expect(last.failures).toEqual([]);
    },
  );
});

// @module-tag slow
/** Random nights of edits and mishaps. Whatever happens, a complete full pass must give what a first backup gives. */
import { existsSync, rmSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { forget } from "../../src/index.js";
import { flipByte } from "../support/files.js";
import { isGreen, kindsOf } from "../support/findings.js";
import { backupsOf, FOLDER, hubForTest, NAME } from "../support/github-stand-in-backups.js";
import { addManyIssues } from "../support/github-stand-in-sample.js";
import { seeded } from "../support/seeded.js";
import { isThorough } from "../support/thorough.js";

const FIRST_SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? (isThorough ? 10 : 1));
const NIGHTS = 70;
/** From this night on, the store and the cache come to no harm, so that the chain grows until it must be merged. */
const CALM_FROM = 35;
const SECTIONS = ["issues", "pull requests", "labels", "releases", "collaborators", "teams", "attachments"];

/** The edits that people make. The `silent` ones move no time on the forge, so only a full pass finds them. */
function editsOf(hub, app, { below, pick }) {
  let serial = 0;
  const text = () => `text ${serial++} ${below(4) === 0 ? hub.attach(`file ${below(30)}`, "notes.txt") : ""}`;
  const one = (map, act) => map.size > 0 && act(pick([...map.values()]));
  const pulls = () => new Map([...app.issues].filter(([, { pull }]) => pull));
  return {
    seen: [
      () => hub.addIssue(app, { body: text() }),
      () => hub.addPull(app, { head: "work", sha: "1".repeat(40), body: text() }),
      () => one(app.issues, (issue) => hub.edit(issue, { body: text() })),
      () => one(app.issues, (issue) => hub.addComment(issue, { body: text() })),
      () => one(app.comments, (comment) => hub.edit(comment, { body: text() })),
      () => one(pulls(), (pull) => hub.addReview(pull, { comments: [{ body: text() }] })),
      () => one(app.lineComments, (comment) => hub.edit(comment, { body: text() })),
      () => one(app.issues, (issue) => hub.edit(issue, { labels: [hub.addLabel(app, `label ${serial++}`)] })),
      () => hub.addRelease(app, `v${serial++}`, { files: { "app.zip": text() } }),
      () => one(app.releases, ({ id }) => app.releases.delete(id)),
      () => hub.addCollaborator(app, `user-${below(3)}`, pick(["read", "write"])),
    ],
    silent: [
      () => one(app.labels, (label) => Object.assign(label, { name: `label ${serial++}` })),
      () => one(app.issues, (issue) => hub.react(issue, "keeper", "eyes")),
      () => one(app.comments, hub.remove),
      () => one(app.issues, hub.remove),
    ],
  };
}

describe.each([false, true])("random nights (encrypted, with no key at hand: %s)", (isEncrypted) => {
  it.each(Array.from({ length: RUNS }, (_, i) => FIRST_SEED + i))(
    "end well with seed %i",
    { timeout: 300_000 },
    async (seed) => {
      const random = seeded(`${seed} ${isEncrypted}`);
      const { below, pick } = random;
      const { hub, app } = await hubForTest();
      addManyIssues(hub, app, { issues: 8, commentsEach: 1 });
      const edits = editsOf(hub, app, random);
      const backups = await backupsOf(hub, { isEncrypted });
      const { store, key } = backups;
      let failing: RegExp | undefined;
      hub.front.handlers.unshift(
        ({ url }, reply) => failing?.test(url.pathname) && reply.writeHead(502).end(),
      );
      const lfsFiles = () => {
        const { lfs } = store.manifest(backups.last).parts[0];
        return lfs ? JSON.parse(store.data(lfs, FOLDER)).map((file) => store.dataPath(file, FOLDER)) : [];
      };
      const troubles = [
        () => Object.assign(hub, { quota: { limit: 60, remaining: 2 + below(30) } }),
        () => Object.assign(hub, { denied: { [pick(SECTIONS)]: pick([403, 404]) } }),
        () => {
          failing = new RegExp(`/(issues|pulls)/${1 + below(app.lastNumber)}\\b`);
        },
      ];
      /** The snapshots that were taken before the store was last damaged may not restore. */
      let [soundFrom, hasSilentEdits, merges, length] = ["", false, 0, 0];

      for (let night = 0; night < NIGHTS; night++) {
        for (let count = 1 + below(3); count > 0; count--) {
          hub.tick(pick([0, 1, 60]));
          pick(edits.seen)();
        }
        if (below(5) === 0) {
          pick(edits.silent)();
          hasSilentEdits = true;
        }
        hub.tick(pick([0, 0, 1, 86_400]));
        const isLast = night === NIGHTS - 1;
        const hasTrouble = !isLast && below(4) === 0;
        if (hasTrouble) pick(troubles)();
        const isFullPass = night > 0 && (isLast || below(7) === 0) && backups.mark().resumeAt === undefined;
        if (isFullPass) backups.ageFullPass();
        const isRough = night > 0 && night < CALM_FROM;
        if (isRough && below(8) === 0) backups.loseCache();
        const victim =
          isRough &&
          below(8) === 0 &&
          pick([...store.bundlePaths(backups.last).slice(-3), ...lfsFiles().slice(0, 2)]);
        if (victim && existsSync(victim)) pick([() => rmSync(victim), () => flipByte(victim, 3)])();
        if (victim) await store.drill({ name: NAME, ...key });

        const result = await backups.night();
        Object.assign(hub, { quota: undefined, denied: {} });
        failing = undefined;
        const where = `night ${night}: ${result.findings.map(({ message }) => message)}`;
        expect(result.failures.map(({ message }) => message).join(), where).toBe("");
        if (victim || kindsOf(result).includes("missing-lfs-file")) soundFrom = result.saved.id;
        // A file that only an older commit names is lost for good if its stored copy is damaged.
        const losses = result.findings.filter(
          ({ severity, kind }) => severity === "loss" && kind !== "missing-lfs-file",
        );
        if (!hasTrouble) expect(losses, where).toEqual([]);
        if (isFullPass && losses.length === 0 && backups.mark().resumeAt === undefined)
          hasSilentEdits = false;
        if (losses.length === 0 && !hasSilentEdits && (isFullPass || below(6) === 0))
          await backups.expectCurrent();

        const bundles = store.bundlePaths(result.saved).length;
        if (!isRough && bundles < length) merges++;
        length = bundles;
        expect(bundles, where).toBeLessThanOrEqual(30);
        const { verdict } = await store.drill({ name: NAME, ...key });
        expect(isGreen(result) ? ["good"] : ["good", "incomplete"], where).toContain(verdict);
        if (below(10) === 0) await forget({ store: store.path, keepLast: 1 + below(5) });
      }
      expect(merges).toBeGreaterThan(0);
      for (const snapshot of (await backups.ids()).filter((id) => id >= soundFrom).slice(-8))
        await backups.history({ snapshot });

      // Only the bundles of the snapshots that stay may be left, whatever histories there have been.
      const ever = store.files().filter((name) => name.startsWith(`repositories/${FOLDER}/data/`));
      await forget({ store: store.path, keepLast: 1 });
      const kept = await backups.ids();
      const named = JSON.stringify(kept.map((id) => store.manifest({ name: FOLDER, id })));
      // A manifest names the snapshots from before its losses, and those stay too.
      const others = kept.slice(0, -1).filter((id) => named.split(id).length === 2);
      expect(others.length).toBeLessThanOrEqual(store.manifest(backups.last).skipped ? 1 : 0);
      expect(
        ever.filter(
          (name) =>
            existsSync(`${store.path}/${name}`) && !named.includes(name.split("/").at(-1).slice(0, 64)),
        ),
      ).toEqual([]);
    },
  );
});

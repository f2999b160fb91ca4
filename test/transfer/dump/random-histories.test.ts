import fc from "fast-check";
import { expect, it } from "vitest";
import { load, verify } from "../../../src/index.js";
import { fileOf } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { dumped } from "../../support/gitbale.js";
import { build, history, seeded } from "../../support/history.js";
import { split } from "../../support/packs.js";
import { quickSample } from "../../support/quick-sample.js";

const picks = (most) => fc.array(fc.nat(), { maxLength: most });

const patience = { timeout: 3_600_000 };

quickSample(it, [4, 20])("covers what Git lists, for %i random selections", patience, async (runs) => {
  const property = fc.asyncProperty(
    history,
    picks(3),
    picks(2),
    picks(1),
    async (plan, wanted, excludedCommits, excludedRefs) => {
      const { repo, ids, names } = build(plan);
      const refs = wanted.map((n) => names[n % names.length]);
      const exclude = [
        ...excludedCommits.map((n) => ids[n % ids.length]),
        ...excludedRefs.map((n) => names[n % names.length]),
      ];
      const bundle = await dumped(repo, { refs, exclude });
      const { prerequisites, count } = split(bundle);
      const selected = [...new Set(refs.length > 0 ? refs : names)]
        .filter((name) => !exclude.includes(name))
        .sort();
      expect(
        split(bundle)
          .names.filter((name) => name !== "HEAD")
          .sort(),
      ).toEqual(selected);
      if (selected.length === 0) return;
      if (exclude.length === 0) expect(count).toBe(repo.reachable(...selected).length);
      else
        expect(repo.git("rev-list", ...exclude).split("\n")).toEqual(expect.arrayContaining(prerequisites));

      // Each reader starts with exactly what the prerequisites reach.
      const prerequisiteObjects = repo.run(
        ["pack-objects", "--revs", "--stdout", "-q"],
        prerequisites.map((id) => `${id}\n`).join(""),
      );
      const readers = [
        (copy) => copy.git("fetch", "-q", fileOf(bundle), "refs/*:refs/*"),
        (copy) => load(bundle, { repository: copy.path }),
      ];
      for (const read of readers) {
        const copy = Repo.init("--bare", `--object-format=${plan.hash}`);
        copy.run(["index-pack", "--stdin"], prerequisiteObjects);
        copy.run(
          ["update-ref", "--stdin"],
          prerequisites.map((id) => `create refs/base/${id} ${id}\n`).join(""),
        );
        await read(copy);
        expect(copy.fsck().reachable(...selected)).toEqual(repo.reachable(...selected));
      }
      await verify(bundle, { repository: repo.path, strict: true });
    },
  );
  await fc.assert(property, seeded(runs));
});

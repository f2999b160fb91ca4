import { expect, it } from "vitest";
import { damaged } from "../../../src/base/core/errors.js";
import { Job } from "../../../src/base/jobs/job.js";
import { Repository } from "../../../src/repository/gitdir/repository.js";
import { put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { failure, gitbale } from "../../support/gitbale.js";
import { TestStore } from "../../support/stores.js";

it("gives a whole command if the job knows where the backup is", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  await store.backup(repo);
  put(repo.file("refs/heads/main"), "");
  const job = new Job({});
  job.mendSource = [store.path, "--name", "repo"];
  const step = new Job(job.childOptions());
  await step.finish(async () => Repository.open(step, repo.path).readRefsToSave());
  const [{ kind, remedy }] = step.findings.all;
  expect([kind, remedy[0]]).toEqual(["damaged-repository", "gitbale"]);
  expect(gitbale(remedy.slice(1)).status).toBe(0);
  repo.fsck();
});

it("goes by where the damage lies, whatever the message says, and advises once", async () => {
  const repo = Repo.standard();
  const timesAdvised = async (error) => {
    const job = new Job({});
    const failing = job.finish(async () => {
      for (const _ of [1, 2]) Repository.open(job, repo.path);
      throw error;
    });
    return (await failure(failing, "DAMAGED")).split("gitbale mend").length - 1;
  };
  expect(await timesAdvised(damaged("it is bad", repo.file("objects/pack/a.pack")))).toBe(1);
  expect(await timesAdvised(damaged(`${repo.file("objects")} is bad`))).toBe(0);
  expect(await timesAdvised(damaged("it is bad", repo.file("x.bundle")))).toBe(0);
});

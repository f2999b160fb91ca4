import { expect, it } from "vitest";
import { findSnapshot } from "../../src/store/choose.js";
import { newPath } from "../support/files.js";
import { Repo } from "../support/git.js";
import { failure, gitbale } from "../support/gitbale.js";
import { TestStore } from "../support/stores.js";

const IDS = ["000001-aaaaaaaa", "000012-1234abcd", "000120-bbbbbbbb", "001234-cccccccc"];
const find = async (wanted, repositories = { one: IDS }) => {
  const storedRepositories = Object.entries(repositories).map(([name, ids]) => ({
    name,
    snapshotIds: async () => ids,
  }));
  return (await findSnapshot({ store: { describe: () => "store" }, storedRepositories }, wanted))[1];
};

it.each([
  ["latest", 3],
  ["1", 0],
  ["12", 1],
  ["000012", 1],
  ["1234a", 1],
  ["000120", 2],
  ["bbbb", 2],
])("finds %s", async (wanted, index) => {
  expect(await find(wanted)).toBe(IDS[index]);
});

it.each(["", "2", "1.2e1", "0xc", "late"])("finds nothing for '%s'", async (wanted) => {
  await failure(find(wanted), "NOT_FOUND");
});

it.each([
  ["1234", undefined, [IDS[1], IDS[3]]],
  ["00012", undefined, [IDS[1], IDS[2]]],
  ["latest", { one: [IDS[0]], two: [IDS[1]] }, [IDS[0], IDS[1]]],
])("refuses %s, and names what it could mean", async (wanted, repositories, both) => {
  const message = await failure(find(wanted, repositories), "NOT_FOUND");
  for (const id of both) expect(message).toContain(id);
});

it("takes them in the library and on the command line", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  const first = await store.backup(repo);
  repo.commit("more");
  const second = await store.backup(repo);
  expect((await store.restore({ snapshot: "latest" })).result.id).toBe(second.id);
  const { out } = gitbale(["restore", store.path, newPath(), "--snapshot", "1", "--json"]);
  expect(JSON.parse(out).id).toBe(first.id);
});

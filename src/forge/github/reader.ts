import type {
  Attachment,
  Collaborator,
  Issue,
  Label,
  Milestone,
  Protection,
  Release,
} from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import type { HttpResponse } from "../../network/transport/http-request.js";
import { byId, labelAnswerSchema, milestoneAnswerSchema } from "../shared/common-fields.js";
import type { IssueList, Reader, Reading } from "../shared/reader.js";
import { PAGES, rootOf, unlessPlanLacks } from "./api.js";
import { readBranchProtection } from "./branch-protection.js";
import { type DueIssue, IssueReader } from "./issues.js";
import { LinkedFiles } from "./linked-files.js";
import { IssueLists } from "./lists.js";
import { readCollaborators, readTeams } from "./people.js";
import { releaseSchema } from "./records.js";
import { readRulesets } from "./rulesets.js";

const repoScopeOr = (permission: string): string => `the scope repo, or the permission to read ${permission}`;

export const reading: Reading = {
  rights: {
    issues: repoScopeOr("Issues"),
    "pull requests": repoScopeOr("Pull requests"),
    labels: repoScopeOr("Issues"),
    milestones: repoScopeOr("Issues"),
    releases: repoScopeOr("Contents"),
    protection: `${repoScopeOr("Administration")}, and an account that is an administrator of the repository`,
    collaborators: "the scopes repo and read:org, and an account with write access to the repository",
    teams:
      "the scope read:org, or the permission to read Members, and an account that is an owner of the organisation",
    attachments: "to be a classic token with the scope repo",
  },
  reader: (client, repository) => new GitHubReader(client, repository),
  teams: readTeams,
};

class GitHubReader implements Reader {
  readonly clockSlack = 1000;
  readonly blindSpots: string[];
  readonly #client: ForgeClient;
  readonly #repository: ForgeRepository;
  /** The repository's path in the API. */
  readonly #root: string;
  readonly #files: LinkedFiles;
  readonly #issues: IssueReader;

  constructor(client: ForgeClient, repository: ForgeRepository) {
    this.#client = client;
    this.#repository = repository;
    this.#root = rootOf(repository.path);
    this.#files = new LinkedFiles(client, repository.path);
    this.#issues = new IssueReader(client, repository, this.#files);
    this.blindSpots =
      repository.canPush === false
        ? ["draft releases are not saved, as only an account with write access sees them"]
        : [];
  }

  async labels(): Promise<Label[]> {
    return byId(await this.#client.all(`${this.#root}/labels?${PAGES}`, labelAnswerSchema));
  }

  async milestones(): Promise<Milestone[]> {
    return byId(await this.#client.all(`${this.#root}/milestones?state=all&${PAGES}`, milestoneAnswerSchema));
  }

  async *releases(): AsyncGenerator<Release> {
    for await (const found of this.#client.items(`${this.#root}/releases?${PAGES}`, releaseSchema))
      yield await this.#issues.complete(found, "releases");
  }

  async protection(): Promise<Protection[]> {
    return [
      ...(await unlessPlanLacks(readBranchProtection(this.#client, this.#repository.path))),
      ...(await unlessPlanLacks(readRulesets(this.#client, this.#repository))),
    ];
  }

  collaborators(): Promise<Collaborator[]> {
    return readCollaborators(this.#client, this.#repository.path);
  }

  lists(since?: Date): IssueList[] {
    return new IssueLists(this.#client, this.#repository, since).all();
  }

  expect(issues: Iterable<DueIssue>): Promise<void> {
    return this.#issues.expect(issues);
  }

  issue(key: DueIssue): Promise<Issue | undefined> {
    return this.#issues.read(key);
  }

  /** A release's file comes from the API, because its own URL takes no token. The id of a linked file is its URL. */
  download<T>({ id }: Attachment, take: (response: HttpResponse) => Promise<T>): Promise<T> {
    if (!/^\d+$/.test(id)) return this.#files.download(id, take);
    const url = new URL(`${this.#client.root}${this.#root}/releases/assets/${id}`);
    return this.#client.download(url, take, { accept: "application/octet-stream" });
  }
}

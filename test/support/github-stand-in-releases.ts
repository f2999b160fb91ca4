import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { demand, find, hasRef, list, refusal } from "./github-stand-in-routes.js";

export function releaseRoutes(hub, json) {
  const release = ({ repository }, id) => {
    demand(repository.releases.has(Number(id)), "Not Found", 404);
    return repository.releases.get(Number(id));
  };
  const assetsWith = ({ repository }, id) =>
    find(repository.releases, ({ assets }) => assets.has(Number(id)))?.assets;
  return [
    [
      "GET R/releases",
      "releases",
      ({ repository }) =>
        list(
          [...repository.releases.values()].filter(({ draft }) => hub.canPush || !draft).reverse(),
          (each) => json.release(each, repository),
        ),
    ],
    [
      "POST R/releases",
      "releases",
      ({ repository, body: { tag_name: tag, make_latest, ...fields } }) => {
        demand(fields.draft || !find(repository.releases, (each) => each.tag_name === tag && !each.draft));
        if (!fields.draft && !hasRef(repository, `refs/tags/${tag}`)) {
          demand(hasRef(repository, `refs/heads/${repository.default_branch}`), "Repository is empty.");
          repository.git.git("tag", tag, fields.target_commitish ?? "HEAD");
        }
        return json.release(hub.addRelease(repository, tag, { ...fields, user: hub.login }), repository);
      },
    ],
    [
      "GET R/releases/assets/:",
      "releases",
      (request, id) => {
        const asset = assetsWith(request, id)?.get(Number(id));
        if (!asset || request.headers.accept !== "application/octet-stream")
          return asset && json.asset(asset, request.repository, {});
        asset.download_count++;
        const path = `/signed/${randomUUID()}`;
        hub.signed.set(path, () => readFileSync(asset.file));
        throw refusal(302, "Found", { location: hub.storage.url + path });
      },
    ],
    [
      "DELETE R/releases/assets/:",
      "releases",
      (request, id) => (assetsWith(request, id)?.delete(Number(id)) ? null : undefined),
    ],
    ["GET R/releases/:", "releases", (request, id) => json.release(release(request, id), request.repository)],
    [
      "GET R/releases/:/reactions",
      "releases",
      (request, id) => list(release(request, id).reactions, json.reaction),
    ],
    [
      "GET R/releases/:/assets",
      "releases",
      (request, id) =>
        list(release(request, id).assets, (asset) =>
          json.asset(asset, request.repository, release(request, id)),
        ),
    ],
    [
      "UPLOAD R/releases/:/assets",
      "releases",
      (request, id) => {
        const [found, { query, bytes }] = [release(request, id), request];
        const name = query.get("name").replace(/[^\w.+-]+/g, ".");
        demand(!find(found.assets, (each) => each.name === name));
        return json.asset(
          hub.addAsset(found, name, bytes, { label: query.get("label") ?? "" }),
          request.repository,
          found,
        );
      },
    ],
  ];
}

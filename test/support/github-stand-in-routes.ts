/**
 * What the routes of the stand-in's REST API share. A route is `[METHOD PATH, section, handler]`, where `R` stands for `/repos/OWNER/NAME`, `:`
 * for one part of the path and `*` for several. A handler gets the request and those parts. It returns JSON, a `list`,
 * `null` for 204, or `undefined` for 404, or it throws a `refusal`.
 */
import { PERMISSIONS } from "./github-stand-in-json.js";

export const refusal = (status, message, headers = {}) =>
  Object.assign(new Error(message), { status, headers });

/** Only the items of the page that is asked for are passed to `view`. `mostPages` is where the list ends with 422. */
export const list = (items, view = (item) => item, mostPages = Number.POSITIVE_INFINITY) =>
  items && { isList: true, items: items instanceof Map ? [...items.values()] : [...items], view, mostPages };

export function demand(condition, message = "Validation Failed", status = 422) {
  if (!condition) throw refusal(status, message);
}

export const roleFor = (word) => Object.keys(PERMISSIONS).find((role) => PERMISSIONS[role] === word);
export const find = (map, matches) => [...map.values()].find(matches);
export const hasRef = ({ git }, ref) =>
  git.git("for-each-ref", "--format=%(refname)", ref).split("\n").includes(ref);
export const done = () => null;

/** Each relative link of the manual must lead to a file, and each #anchor to a heading of that file. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { projectRoot } from "./support/files.js";

const docs = readdirSync(join(projectRoot, "docs"), { recursive: true, encoding: "utf8" });
const pages = [
  "README.md",
  "CONTRIBUTING.md",
  ...docs.filter((path) => path.endsWith(".md")).map((path) => join("docs", path)),
];

/** A page without its code blocks, in which a shell comment would look like a heading. */
function proseOf(page: string): string {
  return readFileSync(join(projectRoot, page), "utf8").replace(/^ *```.*?^ *```/gms, "");
}

/** The anchors that GitHub makes from a page's headings. */
function anchorsOf(page: string): string[] {
  return Array.from(proseOf(page).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, "")
      .replaceAll(" ", "-"),
  );
}

function resolves(page: string, link: string): boolean {
  const [path, anchor] = link.split("#");
  const target = path ? join(dirname(page), path) : page;
  return existsSync(join(projectRoot, target)) && (!anchor || anchorsOf(target).includes(anchor));
}

it("has no broken link in the manual", () => {
  const broken = pages.flatMap((page) =>
    Array.from(proseOf(page).matchAll(/\]\((?!https?:)(.*?)\)/g), ([, link]) => link)
      .filter((link) => !resolves(page, link))
      .map((link) => `${page} links to ${link}`),
  );
  expect(broken).toEqual([]);
});

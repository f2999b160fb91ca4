/** Folder names that are not UTF-8. Node cannot pass them to a program, so a shell does. */
import { execFileSync } from "node:child_process";
import { expect, it } from "vitest";
import { newFolder } from "../../support/files.js";
import { bin } from "../../support/gitbale.js";

const PRELUDE = `set -e
gitbale() { "${process.execPath}" "${bin}" "$@"; }
odd=$(printf 'caf\\351')
for repo in . "$odd"; do git init -q -b main "$repo"; git -C "$repo" commit -q --allow-empty -m "$(echo "$repo" | wc -c)"; done
git -C "$odd" rev-parse HEAD
`;

/** Runs inside a repository that encloses the one at `$odd`. The script must print the inner one's HEAD. */
function expectInnerHead(script) {
  const [inner, found] = String(execFileSync("bash", ["-c", PRELUDE + script], { cwd: newFolder() })).split(
    "\n",
  );
  expect(found.slice(0, 40)).toBe(inner);
}

it.runIf(process.platform === "linux").each([
  ["the current folder", 'cd "$odd"; gitbale dump -q -o x.bundle; git bundle list-heads x.bundle'],
  ["an argument", 'gitbale dump -q -r "$odd" -o "$odd.bundle"; git bundle list-heads "$odd.bundle"'],
  ["GIT_DIR", "GIT_DIR=$odd/.git gitbale dump -q -o x.bundle; git bundle list-heads x.bundle"],
  [
    "a link's target",
    'ln -s "$odd" link; gitbale dump -q -r link/../link -o x.bundle; git bundle list-heads x.bundle',
  ],
  [
    "a .git file and an alternate",
    'git clone -q --shared "$odd" "$odd.2"; git -C "$odd.2" worktree add -q --detach ../w; gitbale optimize -q --eager -r w; git -C w fsck; git -C w rev-parse HEAD',
  ],
  [
    "a store and a destination",
    'gitbale backup -q "$odd.store" "$odd"; gitbale drill -q "$odd.store"; gitbale restore -q "$odd.store" "$odd.copy"; git -C "$odd.copy" rev-parse HEAD',
  ],
])("keeps the bytes of %s", (_, script) => expectInnerHead(script));

import { expect, it } from "vitest";
import { gotSettings } from "../../src/upkeep/got-config.js";

it.each([
  ['author "A <a@b>"', "A <a@b>"],
  ['\ufeff# who\r\nauthor "A # <a@b>" # me\r\n', "A # <a@b>"],
  ["author 'A \\'B <a@b>'\n", "A 'B <a@b>"],
  ['author "A\\x \\"B\\" <a@b>"\n', 'A\\x "B" <a@b>'],
  ['author\\\n "A \\\nB <a@b>"\n', "A B <a@b>"],
  ['signer_id a\'b\nauthor "A <a@b>"\n# not \\\nauthor "B <b@b>"\n', "A <a@b>"],
  ['remote "o" {\n branch { "a", "b" }\n send { server x }\n}\nauthor "A <a@b>"\n', "A <a@b>"],
  ['remote o { branch {"a","b#}"} }\n# two \\\\\nauthor "A <a@b>"\n', "A <a@b>"],
])("reads the author of %j as Got does", (text, author) => {
  expect(gotSettings(text, "got.conf").get("author")).toBe(author);
});

it.each([
  "author A B <a@b>",
  'author = "A <a@b>"',
  'author "A <a@b>',
  'revoked_signer "keys"',
  'revoked_signers="keys"',
  "revoked_signers",
  'remote "o" {',
  "remote { }",
  "}",
])("refuses %j, and names its line", (line) => {
  expect(() => gotSettings(`# settings\n${line}\n`, "got.conf")).toThrow(
    expect.objectContaining({ code: "REFUSED", message: expect.stringContaining("line 2") }),
  );
});

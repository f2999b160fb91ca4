import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import { afterAll, inject, vi } from "vitest";
import { resetClock } from "./clock.js";

resetClock();

const inherited = { ...process.env, AWS_EC2_METADATA_DISABLED: "true" };

// Nothing of the person who runs the tests may reach Git or gitbale.
for (const name of Object.keys(process.env))
  if (/^(GIT_|AWS_|SSH_|SSL_|RCLONE_|NETRC|GITBALE_(?!PORTABLE)|NO_COLOR)|_proxy$/i.test(name))
    delete process.env[name];
// Reading these certificates would slow each of a thousand starts.
delete process.env.NODE_EXTRA_CA_CERTS;

const root = realpathSync(mkdtempSync(join(inject("scratch"), "file-")));
Object.assign(process.env, {
  TMPDIR: root,
  HOME: root,
  XDG_CACHE_HOME: join(root, "cache"),
  RCLONE_CONFIG: join(root, "rclone.conf"),
  LC_ALL: "C",
  GIT_TERMINAL_PROMPT: "0",
  // Debian keeps its servers there.
  PATH: process.platform === "win32" ? process.env.PATH : `${process.env.PATH}:/usr/sbin`,
  AWS_EC2_METADATA_DISABLED: "true",
  // Not the null device, which `git config --global` would replace with a file.
  GIT_CONFIG_GLOBAL: join(root, "global-config"),
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_AUTHOR_NAME: "Test",
  GIT_AUTHOR_EMAIL: "test@example.com",
  GIT_COMMITTER_NAME: "Test",
  GIT_COMMITTER_EMAIL: "test@example.com",
  GIT_CONFIG_COUNT: "4",
  GIT_CONFIG_KEY_0: "protocol.file.allow",
  GIT_CONFIG_VALUE_0: "always",
  GIT_CONFIG_KEY_1: "gc.auto",
  GIT_CONFIG_VALUE_1: "0",
  GIT_CONFIG_KEY_2: "maintenance.auto",
  GIT_CONFIG_VALUE_2: "false",
  GIT_CONFIG_KEY_3: "init.defaultBranch",
  GIT_CONFIG_VALUE_3: "unborn",
});
afterAll(() => {
  rmSync(root, { recursive: true, force: true, maxRetries: 5 });
  // The next file runs in the same process.
  vi.useRealTimers().restoreAllMocks().unstubAllEnvs();
  for (const name of Object.keys(process.env)) if (!(name in inherited)) delete process.env[name];
  Object.assign(process.env, inherited);
});

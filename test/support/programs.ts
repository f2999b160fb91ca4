import { spawnSync } from "node:child_process";
import { delimiter } from "node:path";

const NEEDED_FOR = {
  "git-lfs": "Git LFS",
  "git-annex": "annexed files",
  jq: "restoring with stock tools",
  age: "encryption against the age program",
  "redis-server": "the queue",
  promtool: "the alert rules",
  tmux: "the browser",
  zsh: "its completion script",
  fish: "its completion script",
  less: "the default pager",
  lighttpd: "Git's HTTP",
  openssl: "TLS",
  tinyproxy: "proxies",
  sshd: "ssh",
  gitolite: "gitolite",
  rclone: "rclone stores",
  gitea: "a real forge",
};

const WITH_SERVERS = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };

/** Whether the tests that need these programs are to run. */
export const has = (...programs) =>
  programs.every((program) => !spawnSync(program, ["--version"], { env: WITH_SERVERS }).error);

/** Runs once, before all tests. */
export function setup() {
  const notices = Object.entries(NEEDED_FOR)
    .filter(([program]) => !has(program))
    .map(([program, topic]) => `${program} is not installed, so the tests of ${topic} are skipped`);
  if (notices.length > 0 && process.env.REQUIRE_PROGRAMS) throw new Error(notices.join("\n"));
  return () => {
    for (const notice of notices) console.warn(notice);
  };
}

/** A Git server with one empty repository, for tests that watch how Git and gitbale log in to it. */
import { execFile } from "node:child_process";
import { chmodSync } from "node:fs";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { Remote } from "../../src/transfer/remote/remote.js";
import { fileOf, newFolder } from "./files.js";
import { pkt, startFront } from "./front.js";

export const basic = (login) => `Basic ${btoa(login)}`;

export function script(text) {
  const path = fileOf(`#!/bin/sh\n${text}\n`, "program");
  chmodSync(path, 0o755);
  return path;
}

/** `accepts` gets each request's `Authorization` header. The server stops at the end of the test. */
export async function startGuarded(accepts = (_?) => true) {
  const front = await startFront();
  onTestFinished(front.stop);
  front.handlers.push(({ headers }, reply) => {
    if (!accepts(headers.authorization))
      return reply.writeHead(401, { "www-authenticate": ['Basic realm="a, b"', 'Bearer scope="git"'] }).end();
    return reply
      .writeHead(200, { "content-type": "application/x-git-upload-pack-advertisement" })
      .end(
        `${pkt("# service=git-upload-pack\n")}0000${pkt(`${"0".repeat(40)} capabilities^{}\0ofs-delta\n`)}0000`,
      );
  });
  return Object.assign(front, {
    sent: (name) => front.requests.splice(0).map(({ headers }) => headers[name]),
  });
}

export function openRemote(url) {
  const job = new Job({});
  onTestFinished(() => job.close());
  return Object.assign(new Remote(job, url), { findings: job.findings.all });
}

/** Whether Git can list the refs. The server runs in this process, so Git must not block it. */
export const gitLists = (git, url) =>
  promisify(execFile)(git, ["ls-remote", url], {
    cwd: newFolder(),
    env: { ...process.env, GIT_TERMINAL_PROMPT: "0" },
  }).then(Boolean, () => false);

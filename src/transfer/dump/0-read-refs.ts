import { Readable } from "node:stream";
import { compareText } from "../../base/core/byte-text.js";
import { toGitbaleError } from "../../base/core/errors.js";
import type { BundleRef } from "../../format/bundle/header.js";
import { finalName, type RefValue, resolveRef, targetOf } from "../../format/refs/ref-store.js";
import type { DumpJob } from "./job.js";

export interface Ref extends BundleRef {
  /** For a symbolic ref, the name of the ref that it finally points at. */
  target?: string;
  /** @internal The name to use in messages, for a ref whose own name gitbale has made up. */
  label?: string;
}

export interface RefsMessage {
  kind: "refs";
  refs: Ref[];
  /** @internal The value of every ref when the dump began, to tell later whether a ref has changed since. */
  refsAsRead?: ReadonlyMap<string, RefValue>;
  /** @internal The names of the refs that could not be read. */
  unreadable?: string[];
}

/** The first stage of a dump. It emits one message with every ref that has an id; no later stage reads refs anew. */
export function readRefs(job: DumpJob): Readable {
  return new Readable({
    objectMode: true,
    read() {
      try {
        this.push(refsOf(job));
        this.push(null);
      } catch (error) {
        this.destroy(toGitbaleError(error));
      }
    },
  });
}

function refsOf(job: DumpJob): RefsMessage {
  const { values, broken } = job.repository.readRefsToSave();
  job.brokenRefs = broken;
  const refs: Ref[] = [];
  for (const name of [...values.keys()].sort(compareText)) {
    const id = resolveRef(values, name);
    const target = targetOf(values.get(name));
    if (id) refs.push(target ? { name, id, target: finalName(values, name) } : { name, id });
    else if (name !== "HEAD")
      job.findings.add("unusual-refs", name, `${name} points at ${target}, which does not exist`);
  }
  return { kind: "refs", refs, refsAsRead: values, unreadable: broken.map(({ name }) => name) };
}

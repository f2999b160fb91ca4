// Puts a stage of our own into the pipeline: it files every ref under refs/archive/.
// Usage: node samples/own-stage.js SOURCE DESTINATION
import { Transform } from "node:stream";
import { pipeline } from "node:stream/promises";
import {
  DumpJob,
  EnumerateObjects,
  FrameBundle,
  GeneratePack,
  IndexPack,
  InstallPack,
  LoadJob,
  readRefs,
  SelectRefs,
  UnframeBundle,
  VerifyPack,
} from "gitbale";

const archiveRefs = new Transform({
  objectMode: true,
  transform(selection, _encoding, done) {
    const refs = selection.refs
      .filter(({ name }) => name !== "HEAD")
      .map(({ name, id }) => ({ name: name.replace("refs/", "refs/archive/"), id }));
    done(null, { ...selection, refs });
  },
});

const dumping = new DumpJob({ repository: process.argv[2] });
const loading = new LoadJob({ repository: process.argv[3] });
try {
  await pipeline(
    readRefs(dumping),
    new SelectRefs(dumping),
    archiveRefs,
    new EnumerateObjects(dumping),
    new GeneratePack(dumping),
    new FrameBundle(dumping),
    new UnframeBundle(loading),
    new VerifyPack(loading),
    new IndexPack(loading),
    new InstallPack(loading),
  );
  for (const { name } of loading.result.changes) console.log(name);
} finally {
  await Promise.all([dumping.close(), loading.close()]);
}

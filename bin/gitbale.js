#!/usr/bin/env node
import { main } from "../dist/cli/main.js";

const code = await main(process.argv.slice(2));
// After a signal, a stalled reader must not keep us alive. A call that hangs on a named pipe would block even `exit`.
if (code > 128) {
  await new Promise((resolve) => setTimeout(resolve, 50));
  if (process.getActiveResourcesInfo().includes("FSReqCallback")) process.kill(process.pid, code - 128);
  process.exit(code);
}
process.exitCode = code;

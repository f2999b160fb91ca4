#!/usr/bin/env node
import { main } from "../dist/cli/main.js";

const code = await main(process.argv.slice(2));
// After a signal, output that a stalled reader has not taken must not keep us alive.
if (code > 128) process.exit(code);
process.exitCode = code;

// Preloaded into a command. It sends the process SIGKILL in place of its Nth change to a disk.
const fs = require("node:fs");

let left = Number(process.env.KILL_AT);
for (const name of [
  "openSync",
  "writeSync",
  "fsyncSync",
  "renameSync",
  "unlinkSync",
  "mkdirSync",
  "rmdirSync",
  "rmSync",
  "symlinkSync",
  "linkSync",
]) {
  const original = fs[name];
  fs[name] = (...args) => {
    const changes = name === "openSync" ? /[wa]/.test(args[1]) : name !== "writeSync" || args[0] > 2;
    if (changes && left-- === 0) process.kill(process.pid, "SIGKILL");
    return original(...args);
  };
}
process.on("exit", () => process.stderr.write(`changes: ${Number(process.env.KILL_AT) - left}\n`));

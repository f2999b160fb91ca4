// Preloaded into a command. It sends the process SIGKILL in place of its Nth write to a socket or to another program.
const { Socket } = require("node:net");

let left = Number(process.env.KILL_AT);
for (const name of ["_write", "_writev"]) {
  const original = Socket.prototype[name];
  Socket.prototype[name] = function (...args) {
    if (this.fd !== 1 && this.fd !== 2 && left-- === 0) process.kill(process.pid, "SIGKILL");
    return original.apply(this, args);
  };
}
process.on("exit", () => process.stderr.write(`writes: ${Number(process.env.KILL_AT) - left}\n`));

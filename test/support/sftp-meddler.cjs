// `node sftp-meddler.cjs SFTP_SERVER FAULT STORE COPY` runs on the server's side, and spoils what passes between sshd
// and OpenSSH's sftp-server. When it ends a session, it copies the folder STORE to COPY. Some faults then do not recur.
const { spawn } = require("node:child_process");
const { cpSync, existsSync } = require("node:fs");

const [program, fault, store, copy] = process.argv.slice(2);
const [READ, WRITE, EXTENSION, DATA, NAMES] = [5, 6, 200, 103, 104];
const server = spawn(program, { stdio: ["pipe", "pipe", "ignore"] });
const isFirstTime = !existsSync(copy);
let [written, sent, renameId] = [0, 0];

function keepCopy() {
  if (isFirstTime && !existsSync(copy)) cpSync(store, copy, { recursive: true });
}

function cut() {
  server.kill("SIGKILL");
  keepCopy();
  // The parent is the sshd of this session.
  if (fault === "sshd is killed") process.kill(process.ppid, "SIGKILL");
  process.exit(1);
}

function relay(from, to, change) {
  let rest = Buffer.alloc(0);
  from.on("data", (bytes) => {
    rest = Buffer.concat([rest, bytes]);
    while (rest.length >= 4 && rest.length >= 4 + rest.readUInt32BE()) {
      const packet = rest.subarray(0, 4 + rest.readUInt32BE());
      rest = rest.subarray(packet.length);
      if (change(packet, packet[4]) !== "drop") to.write(packet);
    }
  });
}

relay(process.stdin, server.stdin, (packet, type) => {
  if (type === WRITE) written += packet.length;
  if (type === EXTENSION && packet.includes("posix-rename")) renameId = packet.readUInt32BE(5);
  if (fault === "short reads" && type === READ)
    packet.writeUInt32BE(Math.min(10_000, packet.readUInt32BE(packet.length - 4)), packet.length - 4);
  if (fault === "silence" && isFirstTime && written > 0) return keepCopy() ?? "drop";
  if (fault === "sshd is killed" && isFirstTime && written > 3e6) cut();
  // Each session takes 12 MB, so only an upload that goes on where it was cut can end.
  if (fault === "cuts in an upload" && written > 12e6) cut();
  if (fault === "cuts in an upload" && type === WRITE)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60);
});

relay(server.stdout, process.stdout, (packet, type) => {
  if (type === DATA) sent += packet.length;
  if (fault === "cuts in a download" && sent > 1e6) cut();
  if (fault === "lost reply to a rename" && isFirstTime && packet.readUInt32BE(5) === renameId) cut();
  if (fault === "slash in a name" && type === NAMES) packet.write("../x", packet.indexOf("name"));
  if (fault === "too many names" && type === NAMES) packet.writeUInt32BE(2 ** 32 - 1, 9);
  if (fault === "huge packet" && type === NAMES) packet.writeUInt32BE(2 ** 31);
  if (fault === "wrong id" && type === NAMES) packet.writeUInt32BE(2 ** 31, 5);
  if (fault === "wrong type" && type === NAMES) packet[4] = DATA;
});
process.stdin.on("end", () => server.stdin.end());

/** OpenSSH's sshd on loopback, which allows nothing but SFTP. */
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { newFolder, put } from "./files.js";
import { newSshKey, serveSsh } from "./git-servers.js";
import { freePort } from "./servers.js";

const SFTP_SERVER = ["/usr/lib/openssh", "/usr/libexec/openssh", "/usr/libexec", "/usr/lib/ssh"]
  .map((folder) => join(folder, "sftp-server"))
  .find(existsSync);

/**
 * Starts the server, and sets GIT_SSH_COMMAND to an ssh whose config sends every host there. These hosts are special:
 *
 * - `nas` has `ForceCommand internal-sftp`, and begins in the folder `home`.
 * - `custom` runs the shell command that was last given to `setCommand`, in which `$SFTP` is OpenSSH's `sftp-server`.
 * - `no-sftp` has no such subsystem, `stranger` has a key that the server does not know, and `unknown` does not know the
 *   server's key.
 */
export async function startSftpServer() {
  const [folder, home, port, customPort] = [newFolder(), newFolder(), await freePort(), await freePort()];
  const [script, log] = ["custom.sh", "logins"].map((name) => put(join(folder, name), ""));
  const [hostKey] = ["host", "user", "stranger"].map((name) => newSshKey(join(folder, name)));
  const startSshd = (name, ports, rules) => {
    const config = `${ports.map((each) => `ListenAddress 127.0.0.1:${each}\n`).join("")}HostKey ${folder}/host
      AuthorizedKeysFile ${folder}/user.pub\nStrictModes no\nUsePAM yes\nPidFile none\nDisableForwarding yes
      PasswordAuthentication no\nKbdInteractiveAuthentication no\n${rules}\n`;
    return serveSsh(put(join(folder, name), config), ports[0]);
  };
  const rules = `Subsystem sftp internal-sftp\nMatch LocalPort ${port}\nForceCommand internal-sftp -d ${home}
    Match LocalPort ${customPort}\nForceCommand exec sh ${script}`;
  const start = () => startSshd("sshd_config", [port, customPort], rules);
  let stop = await start();
  const barePort = await freePort();
  const client = `Host custom\nPort ${customPort}\nHost no-sftp\nPort ${barePort}
    Host unknown\nHostKeyAlias unknown\nHost stranger\nIdentityFile ${folder}/stranger
    Host * !stranger\nIdentityFile ${folder}/user
    Host *\nHostName 127.0.0.1\nPort ${port}\nHostKeyAlias loopback\nIdentitiesOnly yes\nKexAlgorithms curve25519-sha256
    UserKnownHostsFile ${put(join(folder, "known_hosts"), `loopback ${hostKey}`)}
    RequestTTY force\nRemoteCommand tmux attach\n`;
  const config = put(join(folder, "ssh_config"), client);
  // The wrapper notes each process, so that a test can count the logins and see that none is left.
  const ssh = put(join(folder, "ssh"), `#!/bin/sh\necho $$ >> ${log}\nexec ssh -F ${config} "$@"\n`);
  chmodSync(ssh, 0o755);
  process.env.GIT_SSH_COMMAND = ssh;
  return {
    home,
    port,
    config,
    addressOf: (path) => `sftp:nas:${path}`,
    setCommand: (command) => put(script, `SFTP=${SFTP_SERVER}\n${command}\n`),
    /** The process ids of the ssh programs that have been started since the last call. */
    takeLogins() {
      const ids = readFileSync(log, "utf8").split("\n").filter(Boolean).map(Number);
      put(log, "");
      return ids;
    },
    /** Starts the server of the host `no-sftp`, and returns a function that stops it. */
    startWithoutSftp: () => startSshd("bare_config", [barePort], ""),
    /** Refuses new connections while `meanwhile` runs. */
    async whileDown(meanwhile) {
      await stop();
      try {
        return await meanwhile();
      } finally {
        stop = await start();
      }
    },
    stop() {
      delete process.env.GIT_SSH_COMMAND;
      return stop();
    },
  };
}

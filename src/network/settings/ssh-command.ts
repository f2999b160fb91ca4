import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { Config } from "../../format/config/config.js";
import { canPrompt, runProgram, throughShell } from "./programs.js";
import type { RemoteUrl } from "./remote-url.js";

export type SshServer = Pick<RemoteUrl, "user" | "host" | "port">;

/** As OpenSSH's own `sftp` and `scp` do, these options undo the settings of a host that are meant for a shell. */
const ONLY_FOR_FILES = [
  "ForwardAgent=no",
  "ForwardX11=no",
  "ClearAllForwardings=yes",
  "PermitLocalCommand=no",
  "RemoteCommand=none",
  "RequestTTY=no",
  "ControlMaster=no",
];

/** A command line that only runs a program named `ssh`. */
const PLAIN_CALL = /^\s*([^\s=;&|()]*\/)?ssh( [^;&|()\n]*)?$/;

/** Quotes a path for the server's shell, as Git does. */
function quoted(path: string): string {
  return `'${path.replace(/['!]/g, "'\\$&'")}'`;
}

/**
 * The local command line that runs `program PATH ...more` on the server, through the ssh program that Git would use.
 */
export function sshCommand(
  job: Job,
  config: Config,
  url: RemoteUrl,
  [program, ...more]: string[],
): Promise<string[]> {
  const command = [program, quoted(url.path), ...more].join(" ");
  return commandLine(job, config, url, {
    command,
    settings: ["SendEnv=GIT_PROTOCOL"],
    mayPrompt: canPrompt(job),
  });
}

/** The local command line that starts a server's SFTP. Git's config does not count, as the server is no Git remote. */
export function sftpCommand(job: Job, server: SshServer, mayPrompt: boolean): Promise<string[]> {
  return commandLine(job, new Config([]), server, {
    command: "sftp",
    flags: ["-s"],
    settings: ONLY_FOR_FILES,
    outlivesCtrlC: mayPrompt && process.platform !== "win32",
    mayPrompt,
  });
}

interface SshUse {
  command: string;
  /** Options that every ssh program takes. */
  flags?: string[];
  /** Values for OpenSSH's `-o`. */
  settings: string[];
  mayPrompt: boolean;
  /** Ctrl-C reaches all programs on the terminal, but a run still needs its connection to remove its locks. */
  outlivesCtrlC?: boolean;
}

async function commandLine(
  job: Job,
  config: Config,
  { user, host, port }: SshServer,
  { command, flags = [], settings, mayPrompt, outlivesCtrlC }: SshUse,
): Promise<string[]> {
  const line = job.setting("GIT_SSH_COMMAND") || config.get("core.sshcommand");
  const ssh = job.setting("GIT_SSH") || "ssh";
  const withArguments = (args: string[]): string[] => (line ? throughShell(line, args) : [ssh, ...args]);
  const destination = user ? `${user}@${host}` : host;
  const batch = (...options: string[]): string[] => (mayPrompt ? [] : options);
  const forOpenSsh = [
    ...settings.flatMap((setting) => ["-o", setting]),
    ...batch("-o", "BatchMode=yes"),
    ...(port ? ["-p", port] : []),
  ];

  let variant = job.setting("GIT_SSH_VARIANT") || config.get("ssh.variant") || "auto";
  if (variant === "auto") {
    const first = line ? (/^\s*(?:"([^"]*)"|'([^']*)'|(\S*))/.exec(line) as string[]).slice(1).join("") : ssh;
    variant = /(?:^|[\\/])(ssh|plink|tortoiseplink)(\.exe)?$/i.exec(first)?.[1].toLowerCase() ?? variant;
  }
  if (variant === "auto") {
    // An unknown ssh command may be a wrapper around OpenSSH. Like Git, test for that with -G, which makes OpenSSH
    // print its settings and succeed without connecting.
    const { code } = await runProgram(job, withArguments(["-G", ...forOpenSsh, destination]), "");
    variant = code === 0 ? "ssh" : "simple";
  }
  if (variant === "simple" && port)
    throw new GitbaleError(
      "UNSUPPORTED",
      "your ssh program takes no port; if it is OpenSSH, set ssh.variant to ssh",
    );
  const forPutty = [
    ...(variant === "tortoiseplink" ? ["-batch"] : batch("-batch")),
    ...(port ? ["-P", port] : []),
  ];
  const options = variant === "simple" ? [] : /plink|putty/.test(variant) ? forPutty : forOpenSsh;
  const args = [...options, ...flags, destination, command];
  // Only a plain call of ssh may ignore Ctrl-C. Behind a wrapper, gitbale could not stop an ssh that waits for a password.
  if (!PLAIN_CALL.test(line || ssh)) return withArguments(args);
  // `exec` leaves no shell between gitbale and ssh, so that gitbale can stop ssh itself and wait for its end.
  const start = outlivesCtrlC ? 'trap "" INT; exec' : "exec";
  if (line) return throughShell(`${start} ${line}`, args);
  return outlivesCtrlC ? throughShell(start, [ssh, ...args]) : [ssh, ...args];
}

import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { canPrompt, runProgram, throughShell } from "./programs.js";
import type { RemoteUrl } from "./remote-url.js";

/** Quotes a path for the server's shell, as Git does. */
function quoted(path: string): string {
  return `'${path.replace(/['!]/g, "'\\$&'")}'`;
}

/**
 * The local command line that runs `program PATH ...more` on the server, through the ssh program that Git would use.
 */
export async function sshCommand(
  job: Job,
  config: Config,
  { user, host, port, path }: RemoteUrl,
  [program, ...more]: string[],
): Promise<string[]> {
  const line = job.setting("GIT_SSH_COMMAND") || config.get("core.sshcommand");
  const ssh = job.setting("GIT_SSH") || "ssh";
  const withArguments = (args: string[]): string[] => (line ? throughShell(line, args) : [ssh, ...args]);
  const destination = user ? `${user}@${host}` : host;
  const batch = (...options: string[]): string[] => (canPrompt(job) ? [] : options);
  const forOpenSsh = [
    "-o",
    "SendEnv=GIT_PROTOCOL",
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
  return withArguments([...options, destination, [program, quoted(path), ...more].join(" ")]);
}

import type { Job } from "../../base/jobs/job.js";
import { Config } from "../../format/config/config.js";

type Test = (httpConfig: Config, key: string) => boolean;

const isOn: Test = (httpConfig, key) => httpConfig.get(key) !== "auto" && httpConfig.isOn(key) === true;
const isOtherThan =
  (...harmless: string[]): Test =>
  (httpConfig, key) =>
    !["", ...harmless].includes(httpConfig.get(key)?.toLowerCase() ?? "");

/**
 * The `http.*` settings that gitbale does not follow although they decide who a server takes the user for, or which
 * server is reached. Each comes with the test of whether it has an effect in Git, and with its variable, if any.
 */
const UNSUPPORTED: [name: string, hasEffect: Test, variable?: string][] = [
  ["emptyAuth", isOn],
  ["delegation", isOtherThan("none")],
  ["saveCookies", isOn],
  ["sslCertType", isOtherThan("pem"), "GIT_SSL_CERT_TYPE"],
  ["sslKeyType", isOtherThan("pem"), "GIT_SSL_KEY_TYPE"],
  ["proxyAuthMethod", isOtherThan("anyauth", "basic"), "GIT_HTTP_PROXY_AUTHMETHOD"],
  ["proxySSLCert", isOtherThan(), "GIT_PROXY_SSL_CERT"],
  ["proxySSLCAInfo", isOtherThan(), "GIT_PROXY_SSL_CAINFO"],
  ["pinnedPubkey", isOtherThan()],
  ["curloptResolve", isOtherThan()],
];

/** Warns of each such setting in `httpConfig`, which holds the `http.*` settings that apply to one URL. */
export function warnOfUnsupported(job: Job, httpConfig: Config): void {
  for (const [name, hasEffect, variable] of UNSUPPORTED) {
    const key = name.toLowerCase();
    const value = variable && job.setting(variable);
    if (!hasEffect(value ? new Config([{ key, value }]) : httpConfig, key)) continue;
    const subject = value ? variable : `http.${name}`;
    job.findings.add(
      "unread-config",
      subject,
      `gitbale does not support ${subject}, so it may not reach a server, or log in to it, as Git does`,
    );
  }
}

import { BlockList, isIP } from "node:net";
import { GitbaleError } from "../../base/core/errors.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";

/** The port that curl, and therefore Git, assumes for a proxy whose address has none. */
const USUAL_PORT = "1080";

/** The proxy that Git would use for a URL. `httpConfig` holds the `http.*` settings that apply to the URL. */
export function proxyFor(job: Pick<Job, "setting">, url: URL, httpConfig: Config): URL | undefined {
  const inEitherCase = (name: string): string | undefined =>
    job.setting(name) ?? job.setting(name.toUpperCase());
  const forScheme = url.protocol === "https:" ? inEitherCase("https_proxy") : job.setting("http_proxy");
  const named = httpConfig.get("proxy") ?? forScheme ?? inEitherCase("all_proxy");
  if (!named || isExempt(url.hostname.replace(/^\[|\]$|\.$/g, ""), inEitherCase("no_proxy") ?? ""))
    return undefined;
  const text = named.includes("://") ? named.replace(/^socks5h:/, "socks5:") : `http://${named}`;
  const proxy = URL.canParse(text) ? new URL(text) : undefined;
  if (!proxy || !/^(https?|socks5):$/.test(proxy.protocol))
    throw new GitbaleError("UNSUPPORTED", "the proxy is not a valid http, https or socks5 address");
  if (proxy.protocol !== "https:" && !/:\d+\/?$/.test(text)) proxy.port = USUAL_PORT;
  return proxy;
}

/** Whether a `no_proxy` list covers `host`, by name, by domain or by an address range such as `10.0.0.0/8`. */
function isExempt(host: string, list: string): boolean {
  return list
    .toLowerCase()
    .split(/[\s,]+/)
    .some((entry) => {
      const [name, bits] = entry.replace(/^\.|\.$/g, "").split("/");
      if (name === "*" || name === host) return true;
      if (!isIP(host)) return host.endsWith(`.${name}`);
      const family = isIP(host) === 6 ? "ipv6" : "ipv4";
      const network = new BlockList();
      unlessItFails(() => network.addSubnet(name, Number(bits), family));
      return network.check(host, family);
    });
}

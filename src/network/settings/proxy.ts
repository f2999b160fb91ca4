import { BlockList, isIP } from "node:net";
import { GitbaleError } from "../../base/core/errors.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";

/** The port that curl, and therefore Git, assumes for a proxy whose address has none. */
const USUAL_PORT = "1080";

type Settings = Pick<Job, "setting">;

/** The proxy that Git would use for a URL. `httpConfig` holds the `http.*` settings that apply to the URL. */
export function proxyFor(job: Settings, url: URL, httpConfig: Config): URL | undefined {
  const variable = proxyVariableFor(job, url);
  const named = httpConfig.get("proxy") ?? (variable && job.setting(variable));
  if (!named || isExempt(url, noProxyList(job))) return undefined;
  const proxy = parseProxy(named);
  if (!proxy) throw new GitbaleError("UNSUPPORTED", "the proxy is not a valid http, https or socks5 address");
  return proxy;
}

/**
 * The proxy for a store's URL, and the variable that names the proxy. Git's config does not apply to a store. As in
 * AWS's tools, an entry of `no_proxy` may have a port. A proxy of a kind that gitbale cannot use is ignored, as the
 * variable may be set for other programs.
 */
export function proxyForStore(job: Settings, url: URL): { proxy: URL; variable: string } | undefined {
  const variable = proxyVariableFor(job, url);
  const proxy = variable ? parseProxy(job.setting(variable) ?? "") : undefined;
  const port = url.port || (url.protocol === "https:" ? "443" : "80");
  const withPort = new RegExp(`^(?:\\[(.*)\\]|([^:]*)):${port}$`);
  const exempt = noProxyList(job).map((entry) => entry.replace(withPort, "$1$2"));
  return variable && proxy && !isExempt(url, exempt) ? { proxy, variable } : undefined;
}

/** Like curl, gitbale ignores `HTTP_PROXY` in upper case, which a web server may set from a request's header. */
function proxyVariableFor(job: Settings, { protocol }: URL): string | undefined {
  const forScheme = protocol === "https:" ? ["https_proxy", "HTTPS_PROXY"] : ["http_proxy"];
  return [...forScheme, "all_proxy", "ALL_PROXY"].find((name) => job.setting(name) !== undefined);
}

function parseProxy(named: string): URL | undefined {
  const text = named.includes("://") ? named.replace(/^socks5h:/, "socks5:") : `http://${named}`;
  const proxy = URL.canParse(text) ? new URL(text) : undefined;
  if (!proxy || !/^(https?|socks5):$/.test(proxy.protocol)) return undefined;
  if (proxy.protocol !== "https:" && !/:\d+\/?$/.test(text)) proxy.port = USUAL_PORT;
  return proxy;
}

function noProxyList(job: Settings): string[] {
  return (job.setting("no_proxy") ?? job.setting("NO_PROXY") ?? "").toLowerCase().split(/[\s,]+/);
}

/** Whether a `no_proxy` list covers a URL's host, by name, by domain or by an address range such as `10.0.0.0/8`. */
function isExempt({ hostname }: URL, list: string[]): boolean {
  const host = hostname.replace(/^\[|\]$|\.$/g, "");
  return list.some((entry) => {
    const [name, bits] = entry.replace(/^\.|\.$/g, "").split("/");
    if (name === "*" || name === host) return true;
    if (!isIP(host)) return host.endsWith(`.${name}`);
    const family = isIP(host) === 6 ? "ipv6" : "ipv4";
    const network = new BlockList();
    unlessItFails(() => network.addSubnet(name, Number(bits), family));
    return network.check(host, family);
  });
}

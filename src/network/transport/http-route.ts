/** Keeps the pools of HTTP connections. undici is loaded only when the first request is made. */
import type { Dispatcher } from "undici";
import { keepSecret } from "../../base/core/secrets.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { readCertificates, tlsSettingsOf } from "../settings/certificates.js";
import { proxyFor } from "../settings/proxy.js";
import { timeoutMs } from "../settings/timeouts.js";

/** A pool of connections for one combination of proxy, certificates and timeout. */
export interface Route {
  dispatcher: Dispatcher;
  /**
   * Closes a proxy's pool after a timeout or an abort. Aborting the request alone would leave its pending CONNECT open.
   */
  abandon(): void;
}

/** The routes by their settings, so that a run over many repositories reuses its connections. */
const routes = new Map<string, Route>();

/** `httpConfig` holds the `http.*` settings of Git's config that apply to the URL. */
export async function routeTo(job: Job, url: URL, httpConfig: Config): Promise<Route> {
  const [{ Agent, ProxyAgent }, { createSecureContext }] = [await import("undici"), await import("node:tls")];
  const proxy = proxyFor(job, url, httpConfig);
  const tls =
    url.protocol === "https:" || proxy?.protocol === "https:" ? tlsSettingsOf(job, httpConfig) : undefined;
  const timeout = timeoutMs(job);
  const key = JSON.stringify([proxy, tls, timeout]);
  const known = routes.get(key);
  if (known) return known;
  const secureContext = tls && createSecureContext(readCertificates(job.fs, tls));
  const connect = { timeout, secureContext, rejectUnauthorized: tls?.verifies };
  const options = { headersTimeout: 0, bodyTimeout: 0, connect };
  keepSecret(proxy?.password ?? "");
  const dispatcher = proxy
    ? new ProxyAgent({
        ...options,
        uri: proxy.href,
        requestTls: connect,
        proxyTls: proxy.protocol === "https:" ? connect : undefined,
        proxyTunnel: false,
      })
    : new Agent(options);
  const route: Route = {
    dispatcher,
    abandon() {
      if (!proxy || routes.get(key) !== route) return;
      routes.delete(key);
      dispatcher.destroy().catch(() => {});
    },
  };
  routes.set(key, route);
  return route;
}

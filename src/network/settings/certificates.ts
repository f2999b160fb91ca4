import { join } from "node:path";
import { GitbaleError } from "../../base/core/errors.js";
import { type FileSystem, listFolder, readText, statusOf, unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { expandPath, unlessOptionalAndMissing } from "../../repository/config/config-sources.js";

/**
 * The files in which operating systems keep their trusted CA certificates. Git uses these files, while Node by default
 * uses only its built-in list.
 */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

/** The paths of the certificate and key files for a URL, and whether the server's certificate is checked at all. */
export interface TlsSettings {
  caFile?: string;
  caFolder?: string;
  extraCaFile?: string;
  cert?: string;
  key?: string;
  verifies: boolean;
}

/** `httpConfig` holds the `http.*` settings of Git's config that apply to the URL. */
export function tlsSettingsOf(job: Job, httpConfig: Config): TlsSettings {
  const { fs } = job;
  const pathOf = (name: string): string | undefined => {
    const path =
      job.setting(`GIT_SSL_${name.toUpperCase()}`) ||
      unlessOptionalAndMissing(fs, httpConfig.get(`ssl${name}`));
    return path ? expandPath(fs, path) : undefined;
  };
  return {
    caFile: pathOf("cainfo") ?? job.setting("SSL_CERT_FILE"),
    caFolder: pathOf("capath"),
    extraCaFile: job.setting("NODE_EXTRA_CA_CERTS"),
    cert: pathOf("cert"),
    key: pathOf("key"),
    verifies: job.setting("GIT_SSL_NO_VERIFY") === undefined && httpConfig.isOn("sslverify") !== false,
  };
}

/** Reads the files that the settings name. If the result has no `ca`, Node uses its built-in list of authorities. */
export function readCertificates(
  fs: FileSystem,
  { caFile, caFolder, extraCaFile, cert, key = cert }: TlsSettings,
): { ca?: string[]; cert?: string; key?: string } {
  const read = (path: string): string => {
    const text = readText(fs, path);
    if (text === undefined) throw new GitbaleError("USAGE", `the certificate file ${path} does not exist`);
    return text;
  };
  const ifReadable = (path: string | undefined): string[] =>
    (path && unlessItFails(() => readText(fs, path)?.match(/^.*-----BEGIN.*$/s))) || [];
  const bundle = caFile || SYSTEM_BUNDLES.find((path) => unlessItFails(() => statusOf(fs, path)));
  const inFolder = caFolder
    ? listFolder(fs, caFolder).flatMap((name) => ifReadable(join(caFolder, name)))
    : [];
  const named = [...(bundle ? [read(bundle)] : []), ...inFolder];
  return {
    ca: named.length > 0 ? [...named, ...ifReadable(extraCaFile)] : undefined,
    cert: cert && read(cert),
    key: key && read(key),
  };
}

import { join } from "node:path";
import { GitbaleError } from "../../base/core/errors.js";
import { type FileSystem, listFolder, readText, statusOf, unlessItFails } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import type { Config } from "../../format/config/config.js";
import { expandPath, unlessOptionalAndMissing } from "../../repository/config/config-sources.js";

/** Git trusts what the system does, and Node by itself only a list of its own. */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

/** Paths, and whether the server's certificate is checked at all. */
export interface TlsSettings {
  caFile?: string;
  caFolder?: string;
  cert?: string;
  key?: string;
  verifies: boolean;
}

/** `settings` are the `http` settings for a URL. */
export function tlsSettingsOf(fs: FileSystem, settings: Config): TlsSettings {
  const pathOf = (name: string): string | undefined => {
    const path =
      environmentVariable(`GIT_SSL_${name.toUpperCase()}`) ||
      unlessOptionalAndMissing(fs, settings.get(`ssl${name}`));
    return path ? expandPath(fs, path) : undefined;
  };
  return {
    caFile: pathOf("cainfo") ?? environmentVariable("SSL_CERT_FILE"),
    caFolder: pathOf("capath"),
    cert: pathOf("cert"),
    key: pathOf("key"),
    verifies: process.env.GIT_SSL_NO_VERIFY === undefined && settings.isOn("sslverify") !== false,
  };
}

/** With no `ca`, Node's own list counts. */
export function readCertificates(
  fs: FileSystem,
  { caFile, caFolder, cert, key = cert }: TlsSettings,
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
    ca: named.length > 0 ? [...named, ...ifReadable(process.env.NODE_EXTRA_CA_CERTS)] : undefined,
    cert: cert && read(cert),
    key: key && read(key),
  };
}

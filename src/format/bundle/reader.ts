import { diagnoseStart } from "./diagnosis.js";
import { withoutGzip } from "./gzip.js";
import { type BundleHeader, HeaderParser, SIGNATURES } from "./header.js";

export interface HeaderMessage {
  kind: "header";
  header: BundleHeader;
}

/** A block of a pack. */
export interface BytesMessage {
  kind: "bytes";
  bytes: Buffer;
}

export type BundleMessage = HeaderMessage | BytesMessage;

/** Splits a byte stream, with or without gzip around it, into a bundle's header and the blocks of its pack. */
export async function* readBundle(input: AsyncIterable<Uint8Array>): AsyncGenerator<BundleMessage> {
  let parser: HeaderParser | undefined;
  let hasHeader = false;
  for await (const chunk of withoutGzip(input, "the bundle", hasSignature)) {
    if (!parser && !hasSignature(chunk)) throw diagnoseStart(chunk);
    parser ??= new HeaderParser();
    const bytes: Buffer | undefined = hasHeader ? chunk : parser.write(chunk);
    if (!bytes) continue;
    if (!hasHeader) yield { kind: "header", header: parser.header };
    hasHeader = true;
    if (bytes.length > 0) yield { kind: "bytes", bytes };
  }
  if (parser && !hasHeader) throw parser.cutShort();
}

export async function readBundleHeader(input: AsyncIterable<Uint8Array>): Promise<BundleHeader> {
  const messages = readBundle(input);
  const first = await messages.next();
  await messages.return(undefined);
  return (first.value as HeaderMessage).header;
}

function hasSignature(start: Buffer): boolean {
  return SIGNATURES.includes(start.toString("latin1", 0, SIGNATURES[0].length));
}

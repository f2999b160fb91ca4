import { randomSuffix } from "../../base/durable/durable.js";
import type { Change } from "../../network/forges/client.js";
import type { RequestBody } from "../../network/transport/connection.js";

/**
 * Wraps a file as the only field of a `multipart/form-data` request. `FormData` is not used, as it gives a stream that
 * can be sent only once, and a request is sent again after a rate limit.
 */
export function asFormData(field: string, fileName: string, file: RequestBody): Change {
  const boundary = `gitbale-${randomSuffix()}${randomSuffix()}`;
  const quoted = fileName.replace(/["\\]/g, "\\$&").replace(/[\r\n]/g, " ");
  const head = Buffer.from(
    `--${boundary}\r\nContent-Disposition: form-data; name="${field}"; filename="${quoted}"\r\nContent-Type: application/octet-stream\r\n\r\n`,
  );
  const tail = Buffer.from(`\r\n--${boundary}--\r\n`);
  return {
    headers: { "content-type": `multipart/form-data; boundary=${boundary}` },
    body: {
      size: head.length + file.size + tail.length,
      *blocks() {
        yield head;
        yield* file.blocks();
        yield tail;
      },
    },
  };
}

import { HttpError } from "../../network/transport/http-session.js";

export function hasStatus(error: unknown, ...statuses: number[]): error is HttpError {
  return error instanceof HttpError && statuses.includes(error.status);
}

/** Gives `undefined` if the request is answered with one of the `statuses`. */
export function unlessStatus<T>(request: Promise<T>, ...statuses: number[]): Promise<T | undefined> {
  return request.catch((error) => {
    if (!hasStatus(error, ...statuses)) throw error;
    return undefined;
  });
}

import { hasCode } from "../../base/core/errors.js";
import { WantRefused } from "../../format/protocol/errors.js";

const ATTEMPTS = 3;
/**
 * The retries stop once a server has refused to send this many different object ids. The limit is high because each
 * fetch reveals only one refused id, and an id must be refused twice before its refs count as broken.
 */
const MOST_REFUSED_IDS = 500;

/**
 * Runs `action`, and retries if it fails with CHANGED, as when a ref moves and its objects are pruned, here or on a
 * server. `action` must read the refs anew each time.
 */
export async function untilRefsHold<T>(action: () => Promise<T>): Promise<T> {
  const failures = new Map<string | undefined, number>();
  for (;;) {
    try {
      return await action();
    } catch (error) {
      const id = error instanceof WantRefused ? error.id : undefined;
      failures.set(id, (failures.get(id) ?? 0) + 1);
      if (!hasCode(error, "CHANGED") || failures.get(id) === ATTEMPTS || failures.size > MOST_REFUSED_IDS)
        throw error;
    }
  }
}

import type { RefValue } from "../../../format/refs/ref-store.js";
import type { Repairs } from "../shared/repairs.js";

export const LOST_FOUND = "refs/lost-found/";

/** What is left of one work tree's refs. For the main work tree, this includes the refs that all work trees share. */
export interface DamagedRefs {
  /** The refs that can be read. */
  values: Map<string, RefValue>;
  /** The refs that cannot be read, each with the reason. */
  broken: Map<string, string>;
  /** The ref files whose names Git does not allow, each with the object id in the file, if it has one. */
  misnamed?: Map<string, string | undefined>;
  /** The values in `packed-refs`, even of refs that also have a loose file. */
  packed: ReadonlyMap<string, string>;
  logs: Map<string, Buffer>;
  /** Set if `packed-refs` or a reftable is damaged, so that any number of refs may be lost. */
  bulkDamage?: {
    /** When `packed-refs` was emptied, if it is empty. A snapshot from after that time lacks the packed refs too. */
    since?: number;
    /** Set if the readable values may be out of date, because a newer reftable is damaged. */
    hidesUpdates?: boolean;
  };
  /** Whether `packed-refs` is missing, which is normal in a new repository. Absent for reftables. */
  hasNoPackedFile?: boolean;
  /** Set if the folder `refs` is missing. That may be harmless, as some archivers drop empty folders. */
  hasNoFolder?: boolean;
  /** Plans the writes for `updates`, in which `undefined` deletes a ref. */
  write(updates: ReadonlyMap<string, RefValue | undefined>, context: WriteContext): void;
}

export interface WriteContext {
  repairs: Repairs;
  peel(id: string): string | undefined;
  /** Whether many refs were lost at once. */
  isBulkLoss: boolean;
}

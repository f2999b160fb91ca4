/** The commands that messages about a store suggest, with all the arguments that they need. */
import { flagWith, type Remedy } from "../../base/findings/remedy.js";
import { PIPED, type Store } from "../backends/store.js";

interface Place {
  store: Store;
  /** Without a name, the command covers the whole store. */
  name?: string;
}

export function storeCommand(command: string, { store, name }: Place, ...flags: string[]): Remedy {
  const location = store.describe() === PIPED ? "-" : store.describe();
  return ["gitbale", command, location, ...(name === undefined ? [] : flagWith("--name", name)), ...flags];
}

/** A connection or helper process that has been started. */
export interface Connection {
  /** All that another thread needs to use the connection, such as the path of a Unix socket in a private folder. */
  address: string;
  close(): unknown;
}

/**
 * The connections and helper processes of one run, by name. The run's first job owns them. Its child jobs use the same
 * object, and its tasks on other threads get the `addresses`. An address may hold a secret, so it must never be stored
 * or queued.
 */
export class RunConnections {
  readonly #addresses: Map<string, string>;
  readonly #started = new Map<string, Promise<Connection>>();

  /** A thread passes the addresses of the connections that the run's first thread keeps open. */
  constructor(addresses: ReadonlyMap<string, string> = new Map()) {
    this.#addresses = new Map(addresses);
  }

  get addresses(): ReadonlyMap<string, string> {
    return this.#addresses;
  }

  /**
   * Returns the address of the connection `name`, and calls `start` first if the run does not have it yet. The
   * connection outlives the job that asks, so it must not rely on that job's signal, scratch folder or `defer`. If it
   * breaks, it must come back at the same address.
   */
  async addressOf(name: string, start: () => Promise<Connection>): Promise<string> {
    const known = this.#addresses.get(name);
    if (known !== undefined) return known;
    const started = this.#started.get(name) ?? start();
    this.#started.set(name, started);
    try {
      const { address } = await started;
      this.#addresses.set(name, address);
      return address;
    } catch (error) {
      if (this.#started.get(name) === started) this.#started.delete(name);
      throw error;
    }
  }

  /** Closes the connections that were started through this object. */
  async close(): Promise<void> {
    const started = await Promise.allSettled(this.#started.values());
    this.#started.clear();
    this.#addresses.clear();
    await Promise.all(started.map((each) => each.status === "fulfilled" && each.value.close()));
  }
}

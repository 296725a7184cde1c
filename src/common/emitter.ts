type EventListener<Payload> = (payload: Payload) => unknown;

function warn(event: PropertyKey, error: unknown): void {
  const reason = error instanceof Error ? (error.stack ?? error.message) : String(error);
  process.emitWarning(`A listener for "${String(event)}" threw: ${reason}`, 'RinghopListenerWarning');
}

/** A typed emitter. A listener that throws or rejects becomes a process warning and harms nothing else. */
export class Emitter<Events> {
  // Lists are replaced, never changed, so a listener may unsubscribe during an emit.
  readonly #listeners = new Map<keyof Events, readonly EventListener<never>[]>();

  on<Name extends keyof Events>(event: Name, listener: EventListener<Events[Name]>): this {
    this.#listeners.set(event, [...(this.#listeners.get(event) ?? []), listener]);
    return this;
  }

  off<Name extends keyof Events>(event: Name, listener: EventListener<Events[Name]>): this {
    const rest = this.#listeners.get(event)?.filter((other) => other !== listener) ?? [];
    if (rest.length > 0) this.#listeners.set(event, rest);
    else this.#listeners.delete(event);
    return this;
  }

  /** Resolves with the next such event. */
  next<Name extends keyof Events>(event: Name): Promise<Events[Name]> {
    return new Promise((resolve) => {
      const listener = (payload: Events[Name]): void => {
        this.off(event, listener);
        resolve(payload);
      };
      this.on(event, listener);
    });
  }

  /** @internal Ask before building a payload on a hot path. */
  wants(event: keyof Events): boolean {
    return this.#listeners.has(event);
  }

  /** @internal */
  emit<Name extends keyof Events>(event: Name, payload: Events[Name]): void {
    const listeners = this.#listeners.get(event) as readonly EventListener<Events[Name]>[] | undefined;
    if (listeners === undefined) return;
    for (const listener of listeners) {
      try {
        const result = listener(payload);
        if (result instanceof Promise) result.catch((error) => warn(event, error));
      } catch (error) {
        warn(event, error);
      }
    }
  }
}

import type { Attempt, Flight, Transport } from '../forward/transport.ts';
import type { Tracing } from '../telemetry/tracing.ts';

/** Gives each attempt an OpenTelemetry span. `tracingFor` returns undefined for an attempt that gets none. */
export class TracingTransport implements Transport {
  readonly #inner: Transport;
  readonly #tracingFor: (attempt: Attempt) => Tracing | undefined;

  constructor(inner: Transport, tracingFor: (attempt: Attempt) => Tracing | undefined) {
    this.#inner = inner;
    this.#tracingFor = tracingFor;
  }

  send(attempt: Attempt): Flight {
    const tracing = this.#tracingFor(attempt);
    return tracing === undefined ? this.#inner.send(attempt) : this.#sendInSpan(attempt, tracing);
  }

  #sendInSpan(attempt: Attempt, tracing: Tracing): Flight {
    const span = tracing.startAttempt(attempt);
    let flight: Flight;
    try {
      flight = this.#inner.send(attempt);
    } catch (cause) {
      tracing.endAttempt(span, { status: 0, fault: { kind: 'unsendable', cause } });
      throw cause;
    }
    return {
      resume: () => flight.resume(),
      markStream: () => flight.markStream?.(),
      close() {
        tracing.endAttempt(span, attempt);
        flight.close();
      },
    };
  }
}

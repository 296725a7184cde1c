import type { Clock } from '../common/clock.ts';
import { type RingState, SETTLING_TIME } from '../interceptors/gate-transport.ts';
import { enterAll } from '../ownership/gate/enter-all.ts';
import type { Permit } from '../ownership/gate/permit.ts';
import type { Key } from '../ring/key.ts';
import type { AppRequest } from './app-request.ts';

type PermitOutcome = { readonly epoch: number | undefined } | 'misdirected' | 'overloaded' | 'late' | 'gone';

interface HandlerRequest {
  readonly request: AppRequest;
  readonly ringState: RingState;
  readonly keys: readonly Key[];
  readonly self: string;
  readonly clock: Clock;
  /** Milliseconds that it may wait for a handoff. */
  readonly timeout: number;
}

/** Takes a request through the gate to the application's own handler. It counts as open until it closes. */
export function awaitPermit({
  request,
  ringState,
  keys,
  self,
  clock,
  timeout,
}: HandlerRequest): Promise<PermitOutcome> {
  return new Promise((resolve) => {
    if (timeout <= 0) return resolve('late');
    if (ringState.gate === undefined || keys.length === 0) return resolve({ epoch: undefined });
    let waiting = true;
    let interrupted = false;
    const decide = (outcome: PermitOutcome): void => {
      waiting = false;
      resolve(outcome);
    };
    const permit: Permit = enterAll(ringState.gate, keys, self, {
      admit: (epoch) => decide({ epoch }),
      refuse(reason) {
        queueMicrotask(() => permit.leave());
        decide(reason === 'overloaded' ? reason : 'misdirected');
      },
      moved() {
        interrupted = request.endStream();
      },
      cut() {
        interrupted = true;
        request.cut();
      },
    });
    if (request.mayStream) permit.markStream();
    const giveUp = (): void => {
      if (!waiting) return;
      permit.leave();
      decide('late');
    };
    const timer = waiting ? clock.after(timeout, giveUp) : undefined;
    request.onClose(() => {
      timer?.cancel();
      if (interrupted) clock.after(SETTLING_TIME, () => permit.leave());
      else permit.leave();
      decide('gone');
    });
  });
}

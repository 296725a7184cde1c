import { codeOf, messageOf, SetupError } from '../../common/errors.ts';
import type { Config } from '../../config/types.ts';
import type { EncodedLingering } from '../../ring/lingering.ts';
import type { TrafficSnapshot } from '../../telemetry/traffic.ts';
import type { ClusterView, ControlPlaneHandle, DataPlaneHandle } from '../plane-handles.ts';

/** What the primary may invoke in a worker. */
export type WorkerMethods = Omit<DataPlaneHandle, 'setView' | 'snapshot' | 'finish'> & {
  /** Comes first. */
  create(config: Config): void;
  /** Resolves once it can take connections. */
  start(): Promise<void>;
  /** A worker builds the rings itself, which is quicker than sending them. */
  setRecords(view: Omit<ClusterView, 'rings'>, lingering: Record<string, EncodedLingering>): void;
  snapshot(): Promise<TrafficSnapshot>;
  finish(timeout: number): Promise<TrafficSnapshot>;
};

/** What a worker may invoke in the primary. */
export type PrimaryMethods = Pick<ControlPlaneHandle, keyof ControlPlaneHandle> & {
  /** The worker can take messages. Earlier ones would be lost. */
  loaded(): void;
};

/** An invocation, which has an `id` if it wants an answer, or the answer. */
export type IpcMessage =
  | { readonly method: string; readonly args: unknown[]; readonly id?: number }
  | {
      readonly id: number;
      readonly result?: unknown;
      readonly error?: { message: string; code?: string; setup: boolean };
    };

type IpcMethods = Record<string, (...args: never[]) => unknown>;

/** Invokes methods between the primary process and a worker. Messages arrive in order, and carry plain JSON. */
export class IpcChannel<Theirs extends IpcMethods> {
  readonly #send: (message: IpcMessage) => void;
  readonly #ours: IpcMethods;
  readonly #pending = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  #nextId = 0;
  #closed = false;

  constructor(send: (message: object) => void, ours: IpcMethods) {
    this.#send = send;
    this.#ours = ours;
  }

  tell<Name extends keyof Theirs & string>(method: Name, ...args: Parameters<Theirs[Name]>): void {
    if (!this.#closed) this.#send({ method, args });
  }

  ask<Name extends keyof Theirs & string>(
    method: Name,
    ...args: Parameters<Theirs[Name]>
  ): Promise<Awaited<ReturnType<Theirs[Name]>>> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw closedError();
      const id = this.#nextId++;
      this.#pending.set(id, { resolve, reject });
      this.#send({ method, args, id });
    });
  }

  receive(message: IpcMessage): void {
    if ('method' in message) {
      const { method, args, id } = message;
      const run = () => this.#ours[method]?.(...(args as never[]));
      if (id === undefined) run();
      else void this.#answer(id, run);
      return;
    }
    const { id, result, error } = message;
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    if (error === undefined) pending?.resolve(result);
    else pending?.reject(Object.assign(new (error.setup ? SetupError : Error)(error.message), { code: error.code }));
  }

  close(): void {
    this.#closed = true;
    for (const { reject } of this.#pending.values()) reject(closedError());
    this.#pending.clear();
  }

  async #answer(id: number, run: () => unknown): Promise<void> {
    try {
      this.#send({ id, result: await run() });
    } catch (error) {
      this.#send({ id, error: { message: messageOf(error), code: codeOf(error), setup: error instanceof SetupError } });
    }
  }
}

function closedError(): Error {
  return new Error('the other process has gone');
}

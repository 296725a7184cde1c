import { codeOf, messageOf, SetupError } from '../../errors.ts';

type Envelope =
  | { readonly method: string; readonly args: unknown[]; readonly id?: number }
  | {
      readonly id: number;
      readonly result?: unknown;
      readonly error?: { message: string; code?: string; setup: boolean };
    };

type Methods = Record<string, (...args: never[]) => unknown>;

/** Calls between the primary process and a worker. They arrive in order, and carry plain JSON. */
export class Channel<Theirs extends Methods> {
  readonly #send: (envelope: Envelope) => void;
  readonly #ours: Methods;
  readonly #pending = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  #nextId = 0;
  #closed = false;

  constructor(send: (envelope: object) => void, ours: Methods) {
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
      if (this.#closed) throw gone();
      const id = this.#nextId++;
      this.#pending.set(id, { resolve, reject });
      this.#send({ method, args, id });
    });
  }

  receive(envelope: Envelope): void {
    if ('method' in envelope) {
      const { method, args, id } = envelope;
      const run = () => this.#ours[method]?.(...(args as never[]));
      if (id === undefined) run();
      else void this.#answer(id, run);
      return;
    }
    const { id, result, error } = envelope;
    const call = this.#pending.get(id);
    this.#pending.delete(id);
    if (error === undefined) call?.resolve(result);
    else call?.reject(Object.assign(new (error.setup ? SetupError : Error)(error.message), { code: error.code }));
  }

  close(): void {
    this.#closed = true;
    for (const { reject } of this.#pending.values()) reject(gone());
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

function gone(): Error {
  return new Error('the other process has gone');
}

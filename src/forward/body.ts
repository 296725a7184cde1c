import { Readable } from 'node:stream';
import { NO_HEADERS, type RawHeaders } from '../common/fields.ts';
import { DEFAULT_LIMITS } from '../config/blocks/limits.ts';

/** @internal The content of an empty body. */
export const NO_BYTES = Buffer.alloc(0);

/** How much of one body, and of all together, may be kept in memory. */
export class ReplayBudget {
  perBody: number;
  total: number;
  used = 0;

  constructor(perBody = DEFAULT_LIMITS.replayBytes, total = DEFAULT_LIMITS.totalReplayBytes) {
    this.perBody = perBody;
    this.total = total;
  }

  /** @internal */
  hasRoomFor(bytes: number): boolean {
    return bytes <= this.perBody && this.used + bytes <= this.total;
  }
}

/** Why a body could not be read whole: its own size, the size of all bodies, or its source failed. */
export type GatherFailure = 'too large' | 'no room' | 'broken';

/** What holding one more chunk costs beyond its bytes, so that a trickle of tiny ones is bounded too. */
const CHUNK_OVERHEAD = 128;

const noTrailers = (): RawHeaders => NO_HEADERS;

/** A request body that is read only as fast as it is sent, and kept within a budget so that it can be sent again. */
export class Body {
  /** @internal Valid once the body has ended. */
  trailers: () => RawHeaders = noTrailers;
  /** @internal Called for each piece that comes from the source, and for its end. */
  onProgress: (() => void) | undefined = undefined;
  readonly #source: Readable | undefined;
  readonly #budget: ReplayBudget;
  #length: number | undefined;
  /** Everything read so far, or undefined once any of it has been let go. */
  #kept: Buffer[] | undefined = [];
  #size = 0;
  /** What it takes of the budget now. */
  #charged = 0;
  /** The most bytes that are kept. */
  #limit: number;
  #listening = false;
  #ended = false;
  #committed = false;
  #broken = false;
  /** Goes up when a stream is given up, so that one read late can neither take chunks nor end as if whole. */
  #streamNumber = 0;
  #reader: Readable | undefined;
  /** The callback of a `gather` that is under way. */
  #gathering: ((failure?: GatherFailure) => void) | undefined;

  /** @internal */
  constructor(source: Readable | Buffer, length: number | undefined, budget: ReplayBudget, trailers = NO_HEADERS) {
    this.#budget = budget;
    this.#limit = budget.perBody;
    if (source instanceof Readable) {
      this.#source = source;
      this.#length = length;
    } else {
      // In HTTP/1.1 a body of stated length can have no trailers.
      this.#length = trailers.length === 0 ? source.length : undefined;
      if (trailers.length > 0) this.trailers = () => trailers;
      this.#kept = [source];
      this.#ended = true;
    }
  }

  /** @internal A client's body that has come whole, and that the budget has room for. `length` is what its head stated. */
  static arrived(bytes: Buffer, length: number | undefined, budget: ReplayBudget): Body {
    const body = new Body(bytes, undefined, budget);
    body.#length = length;
    body.#charge(bytes);
    return body;
  }

  /** In bytes, where known beforehand. */
  get length(): number | undefined {
    return this.#length;
  }

  get ended(): boolean {
    return this.#ended;
  }

  /** @internal It is being sent, and its source has not ended it. One that waits unread may be whole already. */
  get awaited(): boolean {
    return this.#reader !== undefined && !this.#ended;
  }

  /** @internal More is wanted, and the source has none. */
  get starved(): boolean {
    return !this.#ended && this.#source?.readableFlowing === true;
  }

  /** @internal Its source failed before the end. */
  get broken(): boolean {
    return this.#broken;
  }

  /** Whether `stream` can start from the first byte. */
  get replayable(): boolean {
    return this.#kept !== undefined;
  }

  /** All of it, if all of it is at hand. */
  whole(): Buffer | undefined {
    const kept = this.#kept;
    if (!this.#ended || kept === undefined) return undefined;
    if (kept.length !== 1) kept.splice(0, kept.length, Buffer.concat(kept));
    return kept[0];
  }

  /** A stream from the first byte on. It replaces any earlier one. */
  stream(): Readable {
    this.detach();
    const streamNumber = this.#streamNumber;
    let caughtUp = false;
    const reader = new Readable({
      read: () => {
        if (streamNumber !== this.#streamNumber) return;
        if (!caughtUp) {
          caughtUp = true;
          if (this.#kept === undefined) return void reader.destroy(new Error('the request body is no longer at hand'));
          for (const chunk of this.#kept) reader.push(chunk);
          this.#reader = reader;
          if (this.#committed) this.#drop();
        }
        if (this.#ended) reader.push(null);
        else if (this.#reader === reader) this.#flow();
      },
      destroy: (error, done) => {
        if (this.#reader === reader) this.detach();
        done(error);
      },
    });
    return reader;
  }

  /** @internal Takes what the source has already buffered, if that is the whole body. That spares a stream. */
  takeArrived(): void {
    const source = this.#source;
    const { length } = this;
    if (source === undefined || this.#listening || this.#ended || source.readableLength !== length) return;
    if (length > this.#limit || this.#budget.used + length > this.#budget.total) return;
    this.#keep(source.read(length) as Buffer);
    this.#ended = true;
    source.resume();
  }

  /** @internal Reads it all into memory, for `whole`. One that does not fit can still be streamed. */
  gather(limit: number, done: (failure?: GatherFailure) => void): void {
    if (this.#broken) done('broken');
    else if ((this.length ?? this.#size) > limit || this.#kept === undefined) done('too large');
    else if (this.#ended) done();
    else {
      this.#limit = limit;
      this.#gathering = done;
      this.#flow();
    }
  }

  /** @internal Stops reading until the next `stream`. */
  detach(): void {
    this.#streamNumber++;
    if (this.#reader === undefined) return;
    this.#reader = undefined;
    this.#source?.pause();
  }

  /** @internal It will not be sent again, so there is no more need to keep it. */
  commit(): void {
    this.#committed = true;
    if (this.#reader !== undefined) this.#drop();
  }

  /** @internal Frees the budget. The rest is read and thrown away, so that its sender gets to read the answer. */
  release(): void {
    this.#streamNumber++;
    this.#reader = undefined;
    this.#gathering = undefined;
    this.#drop();
    if (!this.#ended) this.#source?.resume();
  }

  #flow(): void {
    const source = this.#source as Readable;
    if (!this.#listening) {
      this.#listening = true;
      source.on('data', (chunk: Buffer | string) =>
        this.#onData(typeof chunk === 'string' ? Buffer.from(chunk) : chunk),
      );
      source.on('end', () => this.#onEnd());
      source.on('error', (error) => this.#onBroken(error));
      source.on('close', () => this.#onBroken(undefined));
      // An empty body may have ended before anyone listened.
      if (source.readableEnded) this.#onEnd();
      else if (source.destroyed) this.#onBroken(source.errored ?? undefined);
    }
    source.resume();
  }

  #onData(chunk: Buffer): void {
    this.onProgress?.();
    if (this.#kept !== undefined) {
      const tooLarge = this.#size + chunk.length > this.#limit;
      if (!tooLarge && this.#budget.used + chunk.length <= this.#budget.total) this.#keep(chunk);
      else if (this.#gathering === undefined) this.#drop();
      else {
        // Nobody else has seen this chunk.
        this.#keep(chunk);
        this.#source?.pause();
        this.#gathered(tooLarge ? 'too large' : 'no room');
        return;
      }
    }
    if (this.#reader?.push(chunk) === false) this.#source?.pause();
  }

  #onEnd(): void {
    this.onProgress?.();
    this.#ended = true;
    this.#reader?.push(null);
    this.#gathered();
  }

  #onBroken(error: Error | undefined): void {
    if (this.#ended) return;
    this.#broken = true;
    this.#drop();
    this.#reader?.destroy(error ?? new Error('the request body broke off'));
    this.#gathered('broken');
  }

  #gathered(failure?: GatherFailure): void {
    const done = this.#gathering;
    this.#gathering = undefined;
    done?.(failure);
  }

  #keep(chunk: Buffer): void {
    this.#kept?.push(chunk);
    this.#charge(chunk);
  }

  #charge(chunk: Buffer): void {
    this.#size += chunk.length;
    this.#charged += chunk.length + CHUNK_OVERHEAD;
    this.#budget.used += chunk.length + CHUNK_OVERHEAD;
  }

  #drop(): void {
    this.#kept = undefined;
    this.#budget.used -= this.#charged;
    this.#charged = 0;
  }
}

import { IncomingMessage } from 'node:http';
import { RequestHead } from './request-head.ts';

const NO_FIELDS = Object.freeze({});
const dump = (IncomingMessage.prototype as IncomingMessage & { _dump(): void })._dump;

/** A request to our own listener, without the work that node:http does for applications. */
export class Http1Request extends IncomingMessage {
  declare asksToUpgrade: boolean;
  /** Nobody will read it. Ending its stream all the same would take five turns of the tick queue. */
  bodiless = false;

  /** node:http would lose the body of an upgrade, and h2c is between the client and this hop. Both may be ignored. */
  get upgrade(): boolean {
    if (!this.asksToUpgrade || this.method === 'CONNECT') return this.asksToUpgrade;
    const { upgrade = '', length, coding } = new RequestHead(this.rawHeaders);
    return this.httpVersion === '1.1' && !length && coding === undefined && !/(?:^|,)\s*h2c\b/i.test(upgrade);
  }

  set upgrade(value: boolean) {
    this.asksToUpgrade = value;
  }

  override push(chunk: Buffer | null): boolean {
    return !this.bodiless && super.push(chunk);
  }

  /** How node:http throws away what is unread once the response has ended. */
  _dump(): void {
    if (!this.bodiless) dump.call(this);
  }
}

// node:http builds this table for every request, only to answer Expect itself, which is the service's to do.
Object.defineProperty(Http1Request.prototype, 'headers', { get: () => NO_FIELDS });

import { type ServerResponse, STATUS_CODES } from 'node:http';
import { Http1Exchange } from './http1-exchange.ts';
import { headText } from './sockets.ts';

/** Where node:http keeps a head from `writeHead` until the first write. */
type Outgoing = ServerResponse & { _header: string | null; _headerSent: boolean; _keepAliveTimeout: number };

let date = '';
let dateSecond = 0;

function currentDate(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== dateSecond) date = new Date(second * 1000).toUTCString();
  dateSecond = second;
  return date;
}

/**
 * An exchange on our own listener. The usual response, with a length and on a connection that stays open, needs nothing
 * from node:http: its fields have passed a parser or are our own, and checking them again costs a twentieth of a request.
 */
export class ListenerExchange extends Http1Exchange {
  readonly parsed = true;
  #usual = false;

  protected override writeHead(status: number, reason: string, headers: string[], bodiless: boolean): void {
    const response = this.response as Outgoing;
    let sized = false;
    let dated = false;
    let usual = !bodiless && this.version === '1.1' && response.shouldKeepAlive && !response._keepAliveTimeout;
    for (let i = 0; usual && i < headers.length; i += 2) {
      const name = headers[i] as string;
      if (name.length === 14) sized ||= name === 'Content-Length' || name.toLowerCase() === 'content-length';
      else if (name.length === 4) dated ||= name === 'Date' || name.toLowerCase() === 'date';
      else if (name.length === 7) usual = name.toLowerCase() !== 'trailer';
    }
    this.#usual = usual && sized && (reason === '' || reason === STATUS_CODES[status]);
    if (!this.#usual) {
      super.writeHead(status, reason, headers, bodiless);
      return;
    }
    if (!dated) headers.push('Date', currentDate());
    response._header = headText(status, headers);
  }

  protected override endWith(body: string): void {
    const response = this.response as Outgoing;
    if (this.#usual && this.socket.writable) {
      response._headerSent = true;
      this.socket.write(response._header + body, 'latin1');
      response.end();
    } else super.endWith(body);
  }
}

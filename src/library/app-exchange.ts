import { Http1Exchange } from '../http/inbound/http1-exchange.ts';

/** An exchange on the application's own server. */
export class AppExchange extends Http1Exchange {
  /** Once the application has set any field, as Express does, node:http keeps only the last of a repeated one. */
  override respond(status: number, reason: string, headers: string[]): void {
    const fields = new Map<string, [string, string | string[]]>();
    for (let i = 0; i < headers.length; i += 2) {
      const [name, value] = [headers[i] as string, headers[i + 1] as string];
      const earlier = fields.get(name.toLowerCase());
      if (earlier === undefined) fields.set(name.toLowerCase(), [name, value]);
      else earlier[1] = [earlier[1], value].flat();
    }
    super.respond(status, reason, [...fields.values()].flat() as string[]);
  }
}

import type { IncomingMessage } from 'node:http';
import { BY_SESSION, EPOCH, FAULT, FORWARDED, OWNER, PROBE, SHARD, TIMEOUT } from '../http/forwarded.ts';
import { REQUEST_ID } from '../telemetry/request-id.ts';

/** What a node tells its application of a request. */
export interface HandlerFields {
  readonly shard: string | undefined;
  readonly epoch: number | undefined;
  readonly timeLeft: number;
  readonly requestId: string | undefined;
}

const OURS = new Set([FORWARDED, TIMEOUT, SHARD, EPOCH, OWNER, FAULT, PROBE, BY_SESSION]);
const OURS_AND_ID = new Set([...OURS, REQUEST_ID]);

/** Makes the request look as it would to a sidecar's service. Whatever it claimed in ringhop's fields is gone. */
export function setHandlerFields(request: IncomingMessage, told: HandlerFields): void {
  const { shard, epoch, timeLeft, requestId } = told;
  // Both tables are built on first use, from as many raw fields as there once were.
  const { headers, headersDistinct = {}, rawHeaders } = request;
  const replaced = requestId === undefined ? OURS : OURS_AND_ID;
  for (let i = rawHeaders.length - 2; i >= 0; i -= 2) {
    const name = (rawHeaders[i] as string).toLowerCase();
    if (!replaced.has(name)) continue;
    rawHeaders.splice(i, 2);
    delete headers[name];
    delete headersDistinct[name];
  }
  for (const [name, value] of [
    [SHARD, shard],
    [EPOCH, epoch?.toString()],
    [TIMEOUT, Number.isFinite(timeLeft) ? `${Math.max(Math.ceil(timeLeft), 0)}` : undefined],
    [REQUEST_ID, requestId],
  ] as const) {
    if (value === undefined) continue;
    headers[name] = value;
    headersDistinct[name] = [value];
    rawHeaders.push(name, value);
  }
}

import type { RinghopError } from '../common/errors.ts';
import { NO_HEADERS } from '../common/fields.ts';
import type { FaultKind } from '../forward/transport.ts';
import type { DownstreamExchange } from '../http/downstream/exchange.ts';
import { FAULT } from '../http/forwarded.ts';
import { grpcTrailersOf } from '../http/grpc.ts';
import { problemOf, proxyStatusOf } from '../http/problem.ts';

/** What a peer's Forwarder should make of the error. The others are answers, which it passes on. */
function faultOf({ code, mayHaveRun }: RinghopError): FaultKind | undefined {
  switch (code) {
    case 'misdirected':
    case 'overloaded':
      return code;
    case 'unreachable':
    case 'no_members':
    case 'draining':
      return 'unreachable';
    case 'failed_after_send':
      return 'reset';
    case 'deadline':
      return mayHaveRun ? 'timeout' : 'unreachable';
    default:
      return undefined;
  }
}

/** Answers with one of ringhop's own errors, in the form that the caller's protocol has for it. */
export function respondWithError(exchange: DownstreamExchange, error: RinghopError, extra: string[]): void {
  const { forwarded, grpc } = exchange.head;
  const fault = forwarded === undefined ? undefined : faultOf(error);
  if (fault !== undefined) extra.push(FAULT, fault);
  if (grpc) {
    extra.push('content-type', 'application/grpc', 'proxy-status', proxyStatusOf(error), ...grpcTrailersOf(error));
    exchange.respond(200, '', extra);
  } else {
    const { headers, body } = problemOf(error);
    exchange.respond(error.status, '', [...headers, ...extra]);
    if (exchange.method !== 'HEAD') exchange.write(body);
  }
  exchange.end(NO_HEADERS);
}

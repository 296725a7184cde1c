import { Emitter } from '../../src/common/emitter.ts';
import { parseConfig } from '../../src/config/parse.ts';
import { Forwarder } from '../../src/forward/forwarder.ts';
import { NO_FLIGHT } from '../../src/forward/transport.ts';
import { TracingTransport } from '../../src/interceptors/tracing-transport.ts';
import { createLog } from '../../src/telemetry/log.ts';
import { RequestObserver } from '../../src/telemetry/request-observer.ts';
import { FakeClock } from '../support/fake-clock.ts';

export function configOf(input = {}) {
  const routes = [{ name: 'rooms', key: 'header:x-key' }];
  return parseConfig({ membership: { static: ['127.0.0.1:1'] }, routes, ...input }, 'proxy');
}

export function capturedLog(config = {}, secrets = [], isTerminal = false) {
  const written = [];
  const log = createLog(configOf({ log: config }).log, secrets, { isTerminal, write: (line) => written.push(line) });
  return { log, written, lines: () => written.map((line) => JSON.parse(line)) };
}

export function recordOf(fields = {}) {
  const request = { method: 'GET', target: '/', headers: [], clientIp: '192.0.2.7', forwarded: false, startedAt: 0 };
  return { ...request, route: 'rooms', member: 'a', status: 200, answeredAt: 3, attempts: 1, held: 0, ...fields };
}

/** A RequestObserver on a real Forwarder. Its attempts stay open in `attempts` until the test answers them. */
export function observed(input = {}) {
  const config = configOf(input);
  const { log, written, lines } = capturedLog(input.log);
  const clock = new FakeClock();
  const attempts = [];
  const hotKeys = [];
  const policies = new Emitter();
  const forwarder = new Forwarder({
    clock,
    whoAmI: () => undefined,
    lookup: () => ({ name: 'a', address: '127.0.0.1:1', weight: 1, labels: {} }),
    transport: { send: (attempt) => transport.send(attempt) },
  });
  const gauges = () => ({ connections: 3, waiting: 1, open: 2 });
  const observer = new RequestObserver({ config, log, clock, forwarder, policies, gauges, hotKeys: () => hotKeys });
  const transport = new TracingTransport(
    {
      send(attempt) {
        attempts.push(attempt);
        return NO_FLIGHT;
      },
    },
    (attempt) => observer.tracingFor(attempt),
  );
  const serve = (fields) => {
    const record = recordOf(fields);
    observer.begin(record);
    observer.end(record);
    return record;
  };
  return { observer, forwarder, policies, transport, attempts, hotKeys, clock, log, written, lines, serve };
}

export function answer(attempt, status = 200) {
  attempt.onHead(status, '', []);
  attempt.onEnd([]);
}

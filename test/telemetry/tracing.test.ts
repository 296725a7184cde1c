import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { beforeEach, expect, it } from 'vitest';
import { toKey } from '../../src/ring/key.ts';
import { keyOwnedBy, startSidecars } from '../support/cluster.ts';
import { send, until } from '../support/nodes.ts';
import { answer, configOf, observed, recordOf } from './observed.ts';

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
const CALLER = '00f067aa0ba902b7';
const PARENT = `00-${TRACE}-${CALLER}-01`;
const ON = { telemetry: { openTelemetry: true } };
const idOf = (span) => span.spanContext().spanId;
const exporter = new InMemorySpanExporter();
const spans = () => exporter.getFinishedSpans();

beforeEach(() => {
  exporter.reset();
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  return () => trace.disable();
});

async function traced(input = {}) {
  const plane = observed({ ...ON, ...input });
  await plane.observer.start();
  return plane;
}

async function acrossTwoSidecars(config) {
  const { nodes } = await startSidecars(['a', 'b'], config);
  const headers = { traceparent: PARENT, tracestate: 'vendor=1,other=2' };
  const reply = await send(nodes.a.address, { key: keyOwnedBy('b', ['a', 'b']), headers });
  expect(reply.json()).toMatchObject({ name: 'b', headers: { tracestate: headers.tracestate } });
  expect(reply.json().headers['x-request-id']).toMatch(/^[\da-f]{32}$/);
  expect(reply.json().headers['x-request-id']).toBe(reply.headers['x-request-id']);
  return reply.json().headers;
}

it('passes the id and the trace context through two sidecars untouched while off', async () => {
  expect((await acrossTwoSidecars({})).traceparent).toBe(PARENT);
  expect(spans()).toEqual([]);
});

it('makes one chain of spans from the caller, through two sidecars, to the service', async () => {
  const seen = await acrossTwoSidecars(ON);
  const lineage = (id) => {
    const span = spans().find((each) => idOf(each) === id);
    return span ? [...lineage(span.parentSpanContext.spanId), span] : [];
  };
  const [, traceId, last] = seen.traceparent.split('-');
  await until(() => expect(lineage(last)).toHaveLength(4));
  const chain = lineage(last);
  expect([traceId, chain[0].parentSpanContext.spanId]).toEqual([TRACE, CALLER]);
  expect(chain.map(({ kind }) => SpanKind[kind])).toEqual(['SERVER', 'CLIENT', 'SERVER', 'CLIENT']);
  const attributes = { 'ringhop.owner': 'b', 'ringhop.request_id': seen['x-request-id'] };
  expect(chain[2].attributes).toMatchObject({ ...attributes, 'http.response.status_code': 200 });
});

it('gives each attempt a span and a traceparent of its own', async () => {
  const { forwarder, attempts, clock } = await traced();
  const reply = forwarder.forward('key');
  attempts[0].onFault({ kind: 'unreachable', cause: new Error('refused') });
  clock.advance(10);
  answer(attempts[1]);
  await reply;
  expect(spans()).toMatchObject([
    { status: { code: SpanStatusCode.ERROR, message: 'refused' }, attributes: { 'error.type': 'unreachable' } },
    { status: { code: SpanStatusCode.UNSET }, attributes: { 'http.request.resend_count': 1, 'ringhop.member': 'a' } },
  ]);
  expect(attempts.map(({ extraHeaders }) => extraHeaders[1].split('-')[2])).toEqual(spans().map(idOf));
});

it('adds no second traceparent to a call that has one', async () => {
  const { forwarder, attempts } = await traced();
  void forwarder.forward('key', { headers: { traceparent: PARENT } });
  answer(attempts[0]);
  expect([attempts[0].extraHeaders, spans()[0].parentSpanContext.spanId]).toEqual([undefined, CALLER]);
});

it.each([
  [[`01-${TRACE}-${CALLER}-01-more`], true],
  [[`${PARENT}-more`], false],
  [[`ff-${TRACE}-${CALLER}-01`], false],
  [[`00-${TRACE}-${'0'.repeat(16)}-01`], false],
  [[PARENT.toUpperCase()], false],
  [[PARENT, PARENT], false],
])('continues the trace of %j: %s', async (values, continues) => {
  const { serve } = await traced({ telemetry: { openTelemetry: true, requestId: false } });
  const { headers } = serve({ headers: [...values.flatMap((value) => ['Traceparent', value]), 'tracestate', 'a=b'] });
  expect(spans()[0].spanContext().traceId === TRACE).toBe(continues);
  expect(headers).toEqual([]);
});

it('keeps to the caller’s choice not to sample', async () => {
  (await traced()).serve({ headers: ['traceparent', `00-${TRACE}-${CALLER}-00`] });
  expect(spans()).toEqual([]);
});

it('shows no more of a key than the log may, and puts the trace in the access log', async () => {
  const { serve, lines } = await traced({ log: { keys: 'omit', access: true } });
  serve({ target: '/alice', key: toKey('alice'), status: 503, headers: ['traceparent', PARENT] });
  expect(spans()).toMatchObject([{ name: 'GET rooms', status: { code: SpanStatusCode.ERROR } }]);
  expect(JSON.stringify(spans()[0].attributes)).not.toContain('alice');
  expect(lines()).toMatchObject([{ traceId: TRACE }]);
});

it('ends the spans that are open when a reload switches it off', async () => {
  const { observer, serve } = await traced();
  const record = recordOf();
  observer.begin(record);
  observer.configure(configOf());
  observer.end(record);
  serve();
  expect(spans()).toHaveLength(1);
});

it('passes the caller’s context on when no SDK is registered', async () => {
  trace.disable();
  expect((await acrossTwoSidecars(ON)).traceparent).toBe(PARENT);
});

it('names no span after a method that a client has made up', async () => {
  const { nodes } = await startSidecars(['a'], ON);
  await send(nodes.a.address, { key: 'k', method: 'X17' });
  await until(() => expect(spans().some(({ kind }) => kind === SpanKind.SERVER)).toBe(true));
  for (const { name, attributes } of spans()) {
    expect(name).toMatch(/^HTTP\b/);
    expect(attributes).toMatchObject({ 'http.request.method': '_OTHER', 'http.request.method_original': 'X17' });
  }
});

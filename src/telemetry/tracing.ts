import { METHODS } from 'node:http';
import type * as OpenTelemetry from '@opentelemetry/api';
import { codeOf, messageOf, SetupError } from '../common/errors.ts';
import { fieldValues, findField, type RawHeaders, removeFields } from '../common/fields.ts';
import type { Attempt } from '../forward/transport.ts';
import type { LoggableFields } from './key-redaction.ts';
import type { RequestRecord } from './request-record.ts';

type Api = typeof OpenTelemetry;
type Span = OpenTelemetry.Span;

/** W3C Trace Context: a later version may add fields, version 00 may not, and ff is none. */
const TRACEPARENT = /^(?!ff|00.{53}-)[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(?:-|$)/;

/** The OpenTelemetry API is an optional peer dependency. Throws a SetupError where it is not installed. */
export async function loadTracing(): Promise<Tracing> {
  try {
    return new Tracing(await import('@opentelemetry/api'));
  } catch (error) {
    if (codeOf(error) !== 'ERR_MODULE_NOT_FOUND') throw error;
    throw new SetupError(
      'telemetry.openTelemetry is on, but @opentelemetry/api is not installed: run `npm install @opentelemetry/api` beside ringhop',
    );
  }
}

/** OpenTelemetry's conventions for HTTP: a client's own method must not become a name, of which a backend keeps few. */
const KNOWN_METHODS: ReadonlySet<string> = new Set(METHODS);

function spanNameOf(method: string): string {
  return KNOWN_METHODS.has(method) ? method : 'HTTP';
}

function methodAttributes(method: string): OpenTelemetry.Attributes {
  if (KNOWN_METHODS.has(method)) return { 'http.request.method': method };
  return { 'http.request.method': '_OTHER', 'http.request.method_original': method };
}

/** Makes spans through whichever SDK the process has registered. */
export class Tracing {
  readonly #api: Api;
  readonly #tracer: OpenTelemetry.Tracer;

  constructor(api: Api) {
    this.#api = api;
    this.#tracer = api.trace.getTracer('ringhop');
  }

  begin(record: RequestRecord): void {
    const { method, headers } = record;
    const options = { kind: this.#api.SpanKind.SERVER, attributes: methodAttributes(method) };
    const span = this.#tracer.startSpan(spanNameOf(method), options, this.#parentOf(headers));
    record.trace = span;
    if (!this.#api.isSpanContextValid(span.spanContext())) return;
    // Each attempt sends its own.
    removeFields(headers, 'traceparent');
    removeFields(headers, 'tracestate');
  }

  /** Returns the trace's id. */
  end(span: Span, record: RequestRecord, loggable: LoggableFields): string | undefined {
    const { method, route, status, error } = record;
    if (route !== undefined) span.updateName(`${spanNameOf(method)} ${route}`);
    span.setAttributes({
      'http.route': route,
      'http.response.status_code': status || undefined,
      'url.path': loggable.target?.split('?', 1)[0],
      'client.address': loggable.client,
      'ringhop.key': loggable.key,
      'ringhop.owner': record.member,
      'ringhop.attempts': record.attempts,
      'ringhop.held_ms': record.held,
      'ringhop.request_id': record.requestId,
    });
    if (error !== undefined && error.status >= 500) this.#fail(span, error.code, error.message);
    else if (status >= 500) this.#fail(span, String(status));
    span.end();
    return this.#api.isSpanContextValid(span.spanContext()) ? span.spanContext().traceId : undefined;
  }

  /** Also adds the span's `traceparent` to the attempt. */
  startAttempt(attempt: Attempt): Span {
    const { trace, ROOT_CONTEXT, SpanKind, isSpanContextValid } = this.#api;
    const { request, member, number } = attempt;
    const server = request.traits?.trace;
    const attributes = {
      ...methodAttributes(request.method),
      'http.request.resend_count': number > 1 ? number - 1 : undefined,
      'ringhop.member': member.name,
      'ringhop.member.address': member.address,
    };
    const parent = server ? trace.setSpan(ROOT_CONTEXT, server) : this.#parentOf(request.headers);
    const span = this.#tracer.startSpan(spanNameOf(request.method), { kind: SpanKind.CLIENT, attributes }, parent);
    const context = span.spanContext();
    // A program that sets the field on its own call keeps it: two would void both.
    if (!isSpanContextValid(context) || findField(request.headers, 'traceparent') >= 0) return span;
    const flags = context.traceFlags.toString(16).padStart(2, '0');
    const state = context.traceState?.serialize();
    attempt.extraHeaders = [
      ...(attempt.extraHeaders ?? []),
      ...['traceparent', `00-${context.traceId}-${context.spanId}-${flags}`],
      ...(state ? ['tracestate', state] : []),
    ];
    return span;
  }

  endAttempt(span: Span, { status, fault }: Pick<Attempt, 'status' | 'fault'>): void {
    if (status !== 0) span.setAttribute('http.response.status_code', status);
    if (fault !== undefined) this.#fail(span, fault.kind, messageOf(fault.cause ?? fault.kind));
    else if (status >= 400) this.#fail(span, String(status));
    span.end();
  }

  /** The caller's span, unless this process has already continued that trace with one of its own. */
  #parentOf(headers: RawHeaders): OpenTelemetry.Context {
    const { context, trace, createTraceState, isSpanContextValid } = this.#api;
    const active = context.active();
    const values = fieldValues(headers, 'traceparent');
    const [, traceId = '', spanId = '', flags = ''] = (values.length === 1 && TRACEPARENT.exec(`${values[0]}`)) || [];
    const remote = { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true };
    if (!isSpanContextValid(remote) || trace.getSpanContext(active)?.traceId === traceId) return active;
    const traceState = createTraceState(fieldValues(headers, 'tracestate').join(','));
    return trace.setSpanContext(active, { ...remote, traceState });
  }

  #fail(span: Span, type: string, message?: string): void {
    span.setAttribute('error.type', type).setStatus({ code: this.#api.SpanStatusCode.ERROR, message });
  }
}

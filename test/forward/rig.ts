import { PassThrough } from 'node:stream';
import { Body } from '../../src/forward/body.ts';
import { FakeClock } from '../support/fake-clock.ts';

export const member = (name, weight = 1) => ({ name, address: `${name}:80`, weight, labels: {} });

// What a member does with an attempt.
export const answer =
  (status = 200, body = undefined, headers = []) =>
  (attempt) => {
    attempt.onSent();
    attempt.onHead(status, '', [...headers]);
    attempt.onData(Buffer.from(body ?? attempt.member.name));
    attempt.onEnd([]);
  };
export const fault = (kind) => (attempt) => {
  if (kind === 'reset') attempt.onSent();
  attempt.onFault({ kind, cause: new Error(kind) });
};
export const hang = (attempt) => attempt.onSent();
export const headOnly = (attempt) => {
  attempt.onSent();
  attempt.onHead(200, '', []);
};
export const after = (ms, act) => (attempt, clock) => {
  attempt.onSent();
  return clock.after(ms, () => act(attempt, clock));
};
/** One act for each attempt; the last repeats. */
export const inTurn =
  (...acts) =>
  (attempt, clock) =>
    (acts.length > 1 ? acts.shift() : acts[0])(attempt, clock);

/** A transport on a fake clock. `acts` says what each member does, by name; `*` stands for the rest. */
export class FakeTransport {
  clock = new FakeClock();
  sent = [];
  acts;

  constructor(acts = {}) {
    this.acts = acts;
  }

  get names() {
    return this.sent.map(({ name }) => name);
  }

  get times() {
    return this.sent.map(({ at }) => at);
  }

  get open() {
    return this.sent.filter(({ closes, threw }) => closes === 0 && !threw).map(({ name }) => name);
  }

  send(attempt) {
    const { name } = attempt.member;
    const body = attempt.request.body?.whole()?.toString('utf8', 0, 4096);
    const entry = { name, at: this.clock.now(), attempt, body, closes: 0, resumes: 0, stream: false, threw: true };
    this.sent.push(entry);
    const timer = (this.acts[name] ?? this.acts['*'] ?? answer())(attempt, this.clock);
    entry.threw = false;
    return {
      resume: () => entry.resumes++,
      markStream: () => Object.assign(entry, { stream: true }),
      close() {
        entry.closes++;
        timer?.cancel();
      },
    };
  }
}

/** A sink that notes what it hears. `ends` has `ok` or an error code for each ending. */
export class Recorder {
  ends = [];
  heads = 0;
  text = '';

  onHead(status, _reason, headers, from) {
    this.heads++;
    Object.assign(this, { status, headers, from: from.name });
  }

  onData(chunk) {
    this.text += chunk;
    return true;
  }

  onEnd(_trailers, attempts) {
    this.ends.push('ok');
    this.attempts = attempts;
  }

  onError(error, attempts) {
    this.ends.push(error.code);
    Object.assign(this, { error, attempts });
  }
}

/** Dispatches a GET for the key `k`, but for what `request` changes. */
export function dispatchWith(dispatch, policy, request = {}) {
  const sink = new Recorder();
  const whole = { keys: ['k'], method: 'GET', target: '/', headers: [], policy, timeout: policy.timeout, ...request };
  sink.handle = dispatch(whole, sink);
  return sink;
}

export function streamedBody(budget, length = undefined) {
  const source = new PassThrough();
  return { source, body: new Body(source, length, budget) };
}

/** Lets streams and promises run. */
export const turn = () => new Promise(setImmediate);

/** Notes the named events as `[name, payload]`. */
export function watch(emitter, names) {
  const log = [];
  for (const name of names) emitter.on(name, (payload) => log.push([name, payload]));
  return {
    names: () => log.map(([name]) => name),
    of: (wanted) => log.filter(([name]) => name === wanted).map(([, payload]) => payload),
  };
}

/** Anything that can come of an attempt, at once or later. */
export function randomAct(random) {
  const oneOf = (list) => list[Math.floor(random() * list.length)];
  const midBody = (attempt) => {
    headOnly(attempt);
    fault('reset')(attempt);
  };
  const throws = () => {
    throw new Error('cannot send');
  };
  const faults = ['unreachable', 'unreachable', 'misdirected', 'overloaded', 'unsendable', 'reset'].map(fault);
  const acts = [answer(), answer(), answer(503), answer(404), hang, midBody, ...faults];
  return (attempt, clock) => {
    if (random() < 0.3) return oneOf([...acts, throws])(attempt);
    return clock.after(random() * 150, () => oneOf(acts)(attempt));
  };
}

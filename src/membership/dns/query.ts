import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { connect, isIPv6 } from 'node:net';
import { type Answer, decode, encode, type OptAnswer, RECURSION_DESIRED, TRUNCATED_RESPONSE } from 'dns-packet';
import { codeOf, messageOf } from '../../common/errors.ts';
import { canonicalName, type DnsServer } from './resolv-conf.ts';

/** What is asked for. The class is always IN. */
export interface DnsQuestion {
  /** In its canonical spelling. */
  readonly name: string;
  readonly type: 'A' | 'AAAA' | 'SRV';
}

/** One question to one server. `timeout` is in milliseconds. */
export interface DnsQuery {
  readonly server: DnsServer;
  readonly question: DnsQuestion;
  readonly transport: 'udp' | 'tcp';
  /** The largest UDP reply to ask for, with EDNS. Without it the query is plain DNS. */
  readonly payloadSize?: number;
  readonly timeout: number;
  readonly signal: AbortSignal;
}

/** A decoded message that has been matched to its query. */
export interface DnsReply {
  /** The response code by name, such as `NXDOMAIN`. */
  readonly rcode: string;
  /** A truncated reply is given without its records. */
  readonly truncated: boolean;
  readonly edns: boolean;
  readonly bytes: number;
  readonly answers: readonly Answer[];
  readonly authorities: readonly Answer[];
  readonly additionals: readonly Answer[];
}

const HEADER_BYTES = 12;
const RESPONSE = 1 << 15;
const RCODES = ['NOERROR', 'FORMERR', 'SERVFAIL', 'NXDOMAIN', 'NOTIMP', 'REFUSED'];

/** Undefined for a message that is not the reply to this query. */
function readReply(message: Buffer, id: number, question: DnsQuestion): DnsReply | undefined {
  if (message.length < HEADER_BYTES || message.readUInt16BE(0) !== id) return undefined;
  const flags = message.readUInt16BE(2);
  if (!(flags & RESPONSE)) return undefined;
  const truncated = (flags & TRUNCATED_RESPONSE) !== 0;
  // A truncated message may end in the middle of a record.
  const { questions = [], answers = [], authorities = [], additionals = [] } = truncated ? {} : decode(message);
  const opt = additionals.find((record) => record.type === 'OPT');
  const code = ((opt?.extendedRcode ?? 0) << 4) | (flags & 0xf);
  const rcode = RCODES[code] ?? `response code ${code}`;
  const [asked] = questions;
  // A server that cannot read a query, or will not, may leave the question out of its error.
  const matches = asked
    ? asked.type === question.type && canonicalName(asked.name) === question.name
    : truncated || (rcode !== 'NOERROR' && rcode !== 'NXDOMAIN');
  if (!matches) return undefined;
  return { rcode, truncated, edns: opt !== undefined, bytes: message.length, answers, authorities, additionals };
}

/** Sends one message and passes on those that come back. Returns how to close its socket. */
type QueryTransport = (
  server: DnsServer,
  message: Buffer,
  onMessage: (message: Buffer) => void,
  onError: (error: unknown) => void,
) => () => void;

/** A socket of its own gives each query a random port, and connecting it shuts out other senders. */
const udp: QueryTransport = ({ host, port }, message, onMessage, onError) => {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  socket.on('message', onMessage).on('error', onError);
  socket.once('connect', () => socket.send(message, (error) => error && onError(error)));
  socket.connect(port, host);
  return () => socket.close();
};

/** Each message follows its length in two bytes, so less than 64 KiB is ever left waiting. */
const tcp: QueryTransport = ({ host, port }, message, onMessage, onError) => {
  const socket = connect({ host, port });
  let received = Buffer.alloc(0);
  socket.on('error', onError).on('end', () => onError(new Error('hung up')));
  socket.on('data', (chunk) => {
    received = Buffer.concat([received, chunk]);
    while (received.length >= 2 && received.length >= 2 + received.readUInt16BE(0)) {
      const end = 2 + received.readUInt16BE(0);
      onMessage(received.subarray(2, end));
      received = received.subarray(end);
    }
  });
  socket.write(Buffer.concat([Buffer.of(message.length >> 8, message.length & 0xff), message]));
  return () => socket.destroy();
};

function ednsRecord(udpPayloadSize: number): OptAnswer {
  const unused = { extendedRcode: 0, ednsVersion: 0, flags: 0, flag_do: false, options: [] };
  return { type: 'OPT', name: '.', udpPayloadSize, ...unused };
}

/** Asks one server once. Gives an Error if no reply came, and rejects only when the signal aborts. */
export async function sendQuery(query: DnsQuery): Promise<DnsReply | Error> {
  const { server, question, transport, payloadSize, timeout, signal } = query;
  signal.throwIfAborted();
  const id = randomInt(2 ** 16);
  const additionals = payloadSize === undefined ? [] : [ednsRecord(payloadSize)];
  const message = encode({ type: 'query', id, flags: RECURSION_DESIRED, questions: [question], additionals });
  let release = (): void => {};
  const outcome = await new Promise<DnsReply | Error>((resolve) => {
    const fail = (error: unknown): void => resolve(new Error(codeOf(error) ?? messageOf(error)));
    const take = (received: Buffer): void => {
      try {
        const reply = readReply(received, id, question);
        if (reply) resolve(reply);
      } catch {
        fail('a malformed reply');
      }
    };
    const close = (transport === 'udp' ? udp : tcp)(server, message, take, fail);
    const timer = setTimeout(fail, timeout, 'no answer');
    signal.addEventListener('abort', fail);
    release = () => {
      close();
      clearTimeout(timer);
      signal.removeEventListener('abort', fail);
    };
  });
  release();
  signal.throwIfAborted();
  return outcome;
}

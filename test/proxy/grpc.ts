import { promisify } from 'node:util';
import { credentials, Metadata, makeGenericClientConstructor, Server, ServerCredentials } from '@grpc/grpc-js';
import { onTestFinished } from 'vitest';

const method = (name, requestStream, responseStream) => ({
  path: `/test.Rooms/${name}`,
  requestStream,
  responseStream,
  requestSerialize: Buffer.from,
  responseSerialize: Buffer.from,
  requestDeserialize: String,
  responseDeserialize: String,
});

/** Messages are plain text, so no schema is needed. */
const ROOMS = {
  unary: method('Unary', false, false),
  upload: method('Upload', true, false),
  watch: method('Watch', false, true),
  chat: method('Chat', true, true),
};
const RoomsClient = makeGenericClientConstructor(ROOMS, 'Rooms');

export function metadataOf(fields) {
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(fields)) metadata.add(name, value);
  return metadata;
}

/** Every method echoes. A unary `hold` is answered by its call's `answer`, and a watch stays open. */
export async function startRooms(address = '127.0.0.1:0') {
  const calls = [];
  const handlers = {
    unary: (call, answer) => call.request === 'hold' || answer(null, call.request),
    upload(call, answer) {
      call.seen = [];
      call.on('data', (text) => call.seen.push(text)).on('end', () => answer(null, call.seen.join(' ')));
    },
    watch: (call) => call.write(call.request),
    chat: (call) => call.on('data', (text) => call.write(text)).on('end', () => call.end()),
  };
  const noted = (handler) => (call, answer) => {
    calls.push(Object.assign(call, { answer }));
    handler(call, answer);
  };
  const server = new Server();
  server.addService(ROOMS, Object.fromEntries(Object.entries(handlers).map(([name, each]) => [name, noted(each)])));
  const port = await promisify(server.bindAsync).call(server, address, ServerCredentials.createInsecure());
  onTestFinished(() => server.forceShutdown());
  return { address: `127.0.0.1:${port}`, calls, server };
}

/** Returns `call(kind, { key, message, metadata, deadline })`. A call has `received`, and `done` with its status. */
export function roomsAt(address, security = credentials.createInsecure(), options = {}) {
  const plain = { 'grpc.enable_http_proxy': 0, 'grpc.enable_retries': 0, 'grpc.use_local_subchannel_pool': 1 };
  const client = new RoomsClient(`ipv4:${address}`, security, { ...plain, ...options });
  onTestFinished(() => client.close());
  return (kind, { key = 'k', message = 'hello', metadata, deadline } = {}) => {
    const { requestStream, responseStream } = ROOMS[kind];
    const received = [];
    const call = client[kind](
      ...(requestStream ? [] : [message]),
      metadataOf({ ...(key && { 'x-key': key }), ...metadata }),
      deadline ? { deadline } : {},
      ...(responseStream ? [] : [(error, text) => error ?? received.push(text)]),
    );
    call.on('data', (text) => received.push(text)).on('error', () => {});
    call.on('metadata', (head) => Object.assign(call, { head: head.getMap() }));
    const done = new Promise((resolve) => call.on('status', (status) => resolve({ ...status, received })));
    return Object.assign(call, { received, done });
  };
}

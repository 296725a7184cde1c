// Clients of the rooms service.
import { Agent, request } from 'undici';
import { times } from '../lib/stats.mjs';
import { openWebSocket } from '../lib/websocket.mjs';

/** Few, as each takes descriptors in the proxy beyond those of the sessions. */
export const VISITORS = 16;
const ANSWER_TIME = 20_000;

/** `run(item, index)` for each item, `VISITORS` at a time. Resolves with the results in order. */
export async function inTurns(items, run) {
  const results = [];
  const queue = items.entries();
  async function takeTurns() {
    for (const [at, item] of queue) results[at] = await run(item, at);
  }
  await Promise.all(times(VISITORS, takeTurns));
  return results;
}

/** Sends a message. Resolves with the room's count of them, or with nothing if the socket is closed or silent. */
export function speak(socket) {
  if (socket.closeCode) return undefined;
  return new Promise((resolve) => {
    const finish = (count) => {
      clearTimeout(timer);
      socket.off('message', answered).off('close', lost);
      resolve(count);
    };
    const [answered, lost] = [(data) => finish(Number(data)), () => finish()];
    const timer = setTimeout(lost, ANSWER_TIME);
    socket.on('message', answered).on('close', lost).send('hello');
  });
}

/** The member that a second WebSocket reaches for each key. `entry(index)` is the address to go through. */
export const membersByWebSocket = (entry, keys) =>
  inTurns(keys, async (key, at) => {
    const socket = await openWebSocket(entry(at), key);
    socket.terminate();
    return socket.member;
  });

/** The same for a GET. The connections are new, since a process from before a reload may still serve older ones. */
export async function membersByRequest(entry, keys) {
  const dispatcher = new Agent({ connections: VISITORS, headersTimeout: ANSWER_TIME });
  return inTurns(keys, async (key, at) => {
    const { statusCode, body } = await request(`http://${entry(at)}/`, { dispatcher, headers: { 'x-key': key } });
    const text = await body.text();
    if (statusCode !== 200) throw new Error(`a request for ${key} was answered ${statusCode}: ${text}`);
    return text;
  }).finally(() => dispatcher.destroy());
}

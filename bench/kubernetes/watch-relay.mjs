import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, createServer, request } from 'node:https';
import { afterScope } from '../lib/processes.mjs';

const isPodWatch = ({ url }) => /\/pods\?.*watch=(true|1)/.test(url);

/**
 * Stands before the API server with its certificate, until its `scoped` ends. It makes up no answer: it can only end the
 * watches of pods, as the server may at any time, and delay those that resume them.
 */
export async function startWatchRelay(api) {
  const cert = readFileSync(api.caFile);
  const agent = new Agent({ ca: cert, keepAlive: true });
  const endWatches = new Set();
  const held = [];
  let holding = false;
  let gone = 0;
  let abandoned = 0;

  function pass(incoming, response) {
    const { method, headers, url } = incoming;
    const outgoing = request(api.url + url, { method, headers, agent }, (reply) => {
      response.writeHead(reply.statusCode, reply.headers).flushHeaders();
      reply.on('error', () => response.writableEnded || response.destroy());
      if (isPodWatch(incoming)) passEvents(reply, response);
      else reply.pipe(response);
    });
    outgoing.on('error', () => response.writableEnded || response.destroy());
    response.on('close', () => outgoing.destroy());
    incoming.pipe(outgoing);
  }

  /** In whole lines, so that a watch never ends within an event. */
  function passEvents(reply, response) {
    let rest = '';
    const end = () => response.end();
    reply.setEncoding('utf8').on('end', end);
    reply.on('data', (chunk) => {
      const lines = (rest + chunk).split('\n');
      rest = lines.pop();
      for (const line of response.writableEnded ? [] : lines) {
        const event = JSON.parse(line);
        if ((event.object ?? event).code === 410) gone++;
        response.write(`${line}\n`);
      }
    });
    endWatches.add(end);
    response.on('close', () => endWatches.delete(end));
    if (holding) end();
  }

  function delay(incoming, response) {
    held.push(() => response.destroyed || pass(incoming, response));
    response.on('close', () => {
      if (!response.headersSent) abandoned++;
    });
  }

  const server = createServer(
    { cert, key: readFileSync(api.keyFile), keepAliveTimeout: 600_000 },
    (incoming, response) => {
      if (holding && isPodWatch(incoming)) delay(incoming, response);
      else pass(incoming, response);
    },
  ).listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterScope(() => {
    server.close().closeAllConnections();
    agent.destroy();
  });

  return {
    url: `https://127.0.0.1:${server.address().port}`,
    /** How many watches wait for `release`. */
    held: () => held.length,
    /** How many the API server has answered with 410 Gone. */
    gone: () => gone,
    /** How many were given up on while they were delayed. */
    abandoned: () => abandoned,
    hold() {
      holding = true;
      for (const end of endWatches) end();
    },
    release() {
      holding = false;
      for (const resume of held.splice(0)) resume();
    },
  };
}

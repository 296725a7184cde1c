import { randomUUID } from 'node:crypto';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { expect, onTestFinished, test } from 'vitest';
import { FOUR, SET_UPS } from '../ownership/linger/set-ups.ts';
import { startMembers } from '../support/cluster.ts';
import { SECRET, until } from '../support/nodes.ts';

const CONFIG = { secret: SECRET, routes: [{ path: '/mcp', session: 'header:mcp-session-id' }] };

/** An unchanged MCP server. Each session counts the calls of its one tool. */
function mcpService(name, sessions) {
  const transports = new Map();
  return async (request, response) => {
    const id = request.headers['mcp-session-id'];
    if (id !== undefined) return transports.get(id)?.handleRequest(request, response) ?? response.writeHead(404).end();
    let count = 0;
    const server = new McpServer({ name, version: '1' });
    server.registerTool('count', {}, () => ({ content: [{ type: 'text', text: `${name} ${++count}` }] }));
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized(made) {
        transports.set(made, transport);
        sessions.add(made);
      },
      onsessionclosed: (closed) => sessions.delete(closed),
    });
    await server.connect(transport);
    await transport.handleRequest(request, response);
  };
}

/** An unchanged client, behind a balancer that sends each request to the next entry. */
async function openSession(nextEntry, errors) {
  const fetchNext = (_url, init) => fetch(`http://${nextEntry()}/mcp`, init);
  const transport = new StreamableHTTPClientTransport(new URL('http://127.0.0.1/mcp'), { fetch: fetchNext });
  const client = new Client({ name: 'test', version: '1' });
  onTestFinished(() => client.close());
  await client.connect(transport);
  client.onerror = (error) => errors.push(error.message);
  return { transport, count: async () => (await client.callTool({ name: 'count' })).content[0].text };
}

test.each(['a gateway', 'sidecars'])(
  'MCP behind %s: 30 sessions go through a scale-out and a scale-in',
  async (setUp) => {
    const [sessions, errors] = [new Set(), []];
    const cluster = await SET_UPS[setUp](await startMembers(FOUR, (name) => mcpService(name, sessions)), CONFIG);
    const openSessions = (length) => Promise.all(Array.from({ length }, () => openSession(cluster.nextEntry, errors)));
    const countAll = (clients) => Promise.all(clients.map((client) => client.count()));
    const clients = await openSessions(30);
    const names = (await countAll(clients)).map((answer) => answer.split(' ')[0]);
    expect(new Set(names)).toEqual(new Set(['a', 'b', 'c']));

    await cluster.setList(FOUR);
    expect(await countAll(clients)).toEqual(names.map((name) => `${name} 2`));
    await cluster.setList(['a', 'd']);
    expect(await countAll(clients)).toEqual(names.map((name) => `${name} 3`));
    expect(new Set(await countAll(await openSessions(6)))).toEqual(new Set(['a 1', 'd 1']));
    expect(errors).toEqual([]);

    await Promise.all(clients.map(({ transport }) => transport.terminateSession()));
    await until(() => expect(sessions.size).toBe(6));
  },
);

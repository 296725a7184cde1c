import { readFileSync } from 'node:fs';
import { chromium } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { freeAddress, startNode, startService, until } from '../support/nodes.ts';
import { findProgram } from '../support/programs.ts';

const executablePath = findProgram('chromium');
const manual = readFileSync(new URL('../../docs/protocols.md', import.meta.url), 'utf8');
const [, LISTEN] = /```js\n(function listen.*?)```/s.exec(manual);

test.skipIf(!executablePath)(
  "the manual's page outlives a 503 that closes a bare EventSource",
  { timeout: 90_000 },
  async () => {
    const service = await startService(({ url }, response) => {
      const { pathname, searchParams } = new URL(url, 'http://service');
      if (pathname !== '/events') return response.writeHead(200, { 'content-type': 'text/html' }).end();
      const id = Number(searchParams.get('lastEventId')) + 1;
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(`retry: 10\nid: ${id}\ndata: ${id}\n\n`);
    });
    const listed = (name, address) => ({ membership: { static: [{ name, address }] } });
    const config = { routes: [{ key: 'ip' }], forward: { retry: { maxRetries: 0 } }, handoff: { streamGrace: '10ms' } };
    const node = await startNode({ ...config, ...listed('a', service) });
    const browser = await chromium.launch({ executablePath });
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    const refused = new Set();
    page.on('response', (response) => response.status() === 503 && refused.add(response.url()));
    await page.goto(`http://${node.address}/`);
    await page.addScriptTag({
      content: `${LISTEN}
      const seen = [];
      const bare = new EventSource('/events?bare');
      listen('/events', ({ data }) => seen.push(data));`,
    });
    const state = () => page.evaluate('({ seen, bare: bare.readyState })');
    await until(async () => expect(await state()).toEqual({ seen: ['1'], bare: 1 }));

    node.reconfigure(listed('b', await freeAddress()));
    await until(() => expect([...refused].filter((url) => url.includes('/events')).length).toBeGreaterThan(1));
    node.reconfigure(listed('a', service));
    await until(async () => expect(await state()).toEqual({ seen: ['1', '2'], bare: 2 }));
  },
);

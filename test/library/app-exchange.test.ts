import { expect, test } from 'vitest';
import { ReplayBudget } from '../../src/forward/body.ts';
import { AppExchange } from '../../src/library/app-exchange.ts';
import { CLOSE, dial, head, soon, statuses } from '../http/wire.ts';
import { startService } from '../support/nodes.ts';

/** Two pipelined requests on an application's server, which runs them at once. The first is half answered. */
async function pipelined() {
  const exchanges = [];
  const budget = new ReplayBudget();
  const address = await startService((request, response) => {
    exchanges.push(new AppExchange({ request, response, budget }));
  });
  const client = dial(address, head('GET /1') + head('GET /2', CLOSE));
  await soon(() => expect(exchanges).toHaveLength(2));
  const [first, second] = exchanges;
  first.respond(200, 'OK', ['content-length', '6']);
  first.write(Buffer.from('abc'));
  await client.sees('abc');
  const finishFirst = () => {
    first.write(Buffer.from('def'));
    first.end([]);
  };
  return { client, second, finishFirst };
}

test('an interim response stays out of the answer ahead of it', async () => {
  const { client, second, finishFirst } = await pipelined();
  second.inform(103, ['link', '</a>']);
  second.respond(204, '', []);
  second.end([]);
  finishFirst();
  expect(await client.closed).toContain('\r\n\r\nabcdefHTTP/1.1 204');
});

test('an answer that breaks off spares the one ahead of it', async () => {
  const { client, second, finishFirst } = await pipelined();
  second.respond(200, 'OK', ['content-length', '9']);
  second.write(Buffer.from('cut'));
  second.abort();
  finishFirst();
  expect(await client.closed).toMatch(/\r\n\r\nabcdefHTTP.*\r\n\r\ncut$/s);
  expect(statuses(client.text)).toEqual([200, 200]);
});

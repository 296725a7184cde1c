import { describe, expect, test } from 'vitest';
import { REQUESTS, RESPONSES } from './differences.ts';
import { cut, mutated, pick, request, response } from './messages.ts';
import { nodeRequests, nodeResponses, ourRequests, ourResponses } from './readers.ts';
import { testSeeds } from './seeds.ts';

const SIDES = [
  {
    name: 'requests',
    // Where one ends shows in how the next is read.
    make: (random) => request(random) + pick(random, ['', '\r\n']) + request(random),
    ours: ourRequests,
    nodes: nodeRequests,
    differences: REQUESTS,
  },
  { name: 'responses', make: response, ours: ourResponses, nodes: nodeResponses, differences: RESPONSES },
];

const explains = (text, reason) => (entry) =>
  reason !== undefined && entry.refusal.test(reason) && entry.sign.test(text);

describe.concurrent.each(SIDES)('$name', ({ make, ours, nodes, differences: { onlyOurs, onlyNodes } }) => {
  const outcomes = ['both take', 'both stop', 'only ours takes', "only node's takes"];

  testSeeds(
    'are read as node:http reads them, however they are cut',
    { seeds: 3000, outcomes },
    () => async (random, count) => {
      const sound = random() < 0.2;
      const text = sound ? make(random) : mutated(random, make(random));
      const options = { method: pick(random, ['GET', 'GET', 'GET', 'HEAD']) };
      const shown = JSON.stringify(text.replace(/(.)\1{99,}/g, '$1…'));
      const [whole, pieces] = [ours([text], options), ours(cut(random, text), options)];
      expect([pieces.messages, pieces.ends, !pieces.refusal], shown).toEqual([
        whole.messages,
        whole.ends,
        !whole.refusal,
      ]);

      // What follows our last message is nobody's business.
      const node = await nodes(cut(random, whole.stopped ? text.slice(0, whole.ends.at(-1)) : text), options);
      const both = Math.min(whole.messages.length, node.messages.length);
      expect(whole.messages.slice(0, both), shown).toEqual(node.messages.slice(0, both));
      if (sound)
        expect([whole.refusal, node.refusal, whole.messages.length], shown).toEqual([
          undefined,
          undefined,
          node.messages.length,
        ]);

      if (whole.messages.length > both) {
        expect(onlyOurs.some(explains(text, node.refusal)), `${node.refusal}: ${shown}`).toBe(true);
        count('only ours takes');
      } else if (node.messages.length > both) {
        expect(onlyNodes.some(explains(text, whole.refusal)), `${whole.refusal}: ${shown}`).toBe(true);
        count("only node's takes");
      } else count(whole.refusal === undefined ? 'both take' : 'both stop');
    },
  );

  test.each(onlyOurs.filter(({ example }) => example))('only our codec takes $what', async (entry) => {
    const [own, node] = [ours([entry.example]), await nodes([entry.example])];
    expect(own.refusal).toBeUndefined();
    expect(own.messages.length).toBeGreaterThan(node.messages.length);
    expect(explains(entry.example, node.refusal)(entry), node.refusal).toBe(true);
  });

  test.each(onlyNodes.filter(({ example }) => example))('only node:http takes $what', async (entry) => {
    const [own, node] = [ours([entry.example]), await nodes([entry.example])];
    expect([own.messages.length, node.messages.length]).toEqual([0, 1]);
    expect(explains(entry.example, own.refusal)(entry), own.refusal).toBe(true);
  });
});

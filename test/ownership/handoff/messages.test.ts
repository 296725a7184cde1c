import { describe, expect, it } from 'vitest';
import { Keyring } from '../../../src/common/keyring.ts';
import * as messages from '../../../src/ownership/handoff/messages.ts';
import { seededRandom } from '../../support/random.ts';
import { addressOf, FakeCluster } from '../fake-cluster.ts';

const { HandoffMessageError, idleReply, MAX_MESSAGE_BYTES, MAX_RANGES, decodeAsk, decodeReply, encodeHandoff } =
  messages;
const keyring = (...secrets) => new Keyring(secrets, messages.HANDOFF_PURPOSE);
const KEYS = keyring('one');
const ASK = {
  ring: 'default',
  nonce: 'b-1.1',
  name: 'b',
  address: addressOf('b'),
  instance: 'b-1',
  space: 'md5',
  known: ['0123456789abcdef'],
  ranges: [[0, 2 ** 32 - 1]],
  mode: 'force',
  token: '',
  revision: 0,
  epoch: 0,
};
const REPLY = { ...idleReply(ASK, 'a-1'), blocked: [[1, 2]], referrals: ['[::1]:80'] };

const signed = (body) => ({ body, proof: KEYS.sign(body) });
const askWith = (fields) => signed(JSON.stringify({ ...JSON.parse(encodeHandoff(ASK, KEYS).body), ...fields }));
const fails = (code, message = '') => expect.objectContaining({ code, message: expect.stringContaining(message) });

describe('handoff messages', () => {
  it('come out as they went in, with any listed secret or none', () => {
    for (const [sender, receiver] of [
      [KEYS, keyring('two', 'one')],
      [keyring(), keyring()],
    ]) {
      expect(decodeAsk(encodeHandoff(ASK, sender), receiver)).toEqual(ASK);
      expect(decodeReply(encodeHandoff(REPLY, sender), receiver, ASK)).toEqual(REPLY);
    }
  });

  it.each([
    ['no proof', encodeHandoff(ASK, keyring())],
    ['another secret', encodeHandoff(ASK, keyring('two'))],
    ['a proof made for another purpose', encodeHandoff(ASK, new Keyring(['one'], 'forward'))],
    ['a changed body', { ...encodeHandoff(ASK, KEYS), body: askWith({ epoch: 1 }).body }],
  ])('are refused with %s', (_, signedBody) => {
    expect(() => decodeAsk(signedBody, KEYS)).toThrow(fails('unproved'));
  });

  it('name both versions when they differ, and pass over fields they do not know', () => {
    expect(() => decodeAsk(askWith({ v: 2 }), KEYS)).toThrow(fails('version', 'version 2; this node reads 1'));
    expect(decodeAsk(askWith({ later: true }), KEYS)).toEqual(ASK);
  });

  it.each([
    ['type', 'reply'],
    ['mode', 'take'],
    ['address', 'no port'],
    ['name', 'x'.repeat(1025)],
    ['epoch', -1],
    ['revision', 2 ** 53],
    ['ranges', [[2, 1]]],
    ['ranges', [[0, 2 ** 32]]],
    ['ranges', Array(MAX_RANGES + 1).fill([0, 0])],
  ])('name a wrong %s', (field, value) => {
    expect(() => decodeAsk(askWith({ [field]: value }), KEYS)).toThrow(fails('malformed', `"${field}"`));
  });

  it('have a largest size, which the most ranges fit', () => {
    expect(() => decodeAsk(signed(' '.repeat(MAX_MESSAGE_BYTES + 1)), KEYS)).toThrow(fails('malformed', 'longer'));
    const ranges = Array(MAX_RANGES).fill([2 ** 32 - 1, 2 ** 32 - 1]);
    expect(decodeAsk(askWith({ ranges }), KEYS).ranges).toHaveLength(MAX_RANGES);
  });

  it('are no answer to any ask but their own', () => {
    const later = { ...ASK, nonce: 'b-1.2' };
    expect(() => decodeReply(encodeHandoff(REPLY, KEYS), KEYS, later)).toThrow(fails('malformed', '"nonce"'));
  });

  it('either open to something a controller can answer, or throw their own error, however they are damaged', () => {
    const random = seededRandom(1);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const junk = [null, true, -1, 0.5, 1e300, '', 'x', '__proto__', [], [[]], [null], [[0, 0.5]], [['0', '1']], {}];
    const { body } = encodeHandoff(ASK, KEYS);
    const damage = [
      () => signed(JSON.stringify(pick(junk))),
      () => askWith({ [pick(Object.keys(ASK))]: pick(junk) }),
      (at) => signed(body.slice(0, at) + pick([...'"[]{},:-09e\\\0']) + body.slice(at + pick([0, 1, 5]))),
    ];
    const a = new FakeCluster().start('a');
    a.setView('a');
    const outcomes = { answered: 0, refused: 0 };
    for (let i = 0; i < 2000; i++) {
      try {
        const ask = decodeAsk(pick(damage)(Math.floor(random() * body.length)), KEYS);
        a.controller.receive(
          ask,
          true,
          (reply) => decodeReply(encodeHandoff(reply, KEYS), KEYS, ask) && outcomes.answered++,
        );
      } catch (error) {
        expect(error).toBeInstanceOf(HandoffMessageError);
        outcomes.refused++;
      }
    }
    expect(Math.min(outcomes.answered, outcomes.refused)).toBeGreaterThan(100);
  });
});

describe('an ask to let go', () => {
  function setUp() {
    const cluster = new FakeCluster();
    const a = cluster.start('a');
    a.setView('a');
    const send = (token, trusted = true) => {
      const replies = [];
      a.controller.receive({ ...ASK, token }, trusted, (reply) => replies.push(reply));
      cluster.clock.advance(3000);
      return replies[0];
    };
    return { a, send };
  }

  it('is obeyed only with a fresh token, so a recording of it does nothing', () => {
    const { a, send } = setUp();
    const first = a.enter('key');
    const { token } = send('');
    expect(first.state).toBe('open');
    send(token);
    expect(first.state).toBe('cut');

    const second = a.enter('key');
    expect(send(token)).toMatchObject({ blocked: ASK.ranges, token: expect.stringMatching(/./) });
    expect(second.state).toBe('open');
  });

  it('is answered but not obeyed when it is not trusted', () => {
    const { a, send } = setUp();
    const open = a.enter('key');
    expect(send(send('').token, false).blocked).toEqual(ASK.ranges);
    expect([open.state, a.events.lost]).toEqual(['open', []]);
  });
});

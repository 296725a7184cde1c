import { describe, expect, test } from 'vitest';
import { encodeName, ForwardedProof, hasForwardedHeader, setForwardedHeader } from '../../src/http/forwarded.ts';

function clockAt(minute) {
  const clock = { minute, wall: () => clock.minute * 60_000 };
  return clock;
}

describe('the proof', () => {
  const value = new ForwardedProof(['s'], clockAt(1000)).sign('b');

  test('is good only for its recipient and secret, also once it is cached', () => {
    const proof = new ForwardedProof(['new', 's'], clockAt(1000));
    expect(value).toMatch(/^v=1;t=1000;mac=[\w-]{43}$/);
    expect(['b', 'c', 'b'].map((name) => proof.verify(value, name))).toEqual([true, false, true]);
    expect(new ForwardedProof(['other'], clockAt(1000)).verify(value, 'b')).toBe(false);
  });

  test('allows five minutes of skew, then expires and is renewed', () => {
    const clock = clockAt(1000);
    const proof = new ForwardedProof(['s'], clock);
    expect(proof.sign('b')).toBe(value);
    const verdicts = [994, 995, 1005, 1006].map((minute) => {
      clock.minute = minute;
      return proof.verify(value, 'b');
    });
    expect(verdicts).toEqual([false, true, true, false]);
    expect(proof.verify(proof.sign('b'), 'b')).toBe(true);
  });

  test('ignores unknown parameters, and refuses anything altered', () => {
    const proof = new ForwardedProof(['s'], clockAt(1000));
    expect(proof.verify(`${value};later=1`, 'b')).toBe(true);
    const altered = ['', 'v=1', 'v=1;t=1000', value.replace('v=1', 'v=2'), value.replace('1000', '1001'), `${value}x`];
    expect(altered.filter((each) => proof.verify(each, 'b'))).toEqual([]);
  });

  test('proves nothing without a secret', () => {
    const proof = new ForwardedProof([]);
    expect([proof.hasSecret, proof.sign('b'), proof.verify('v=1', 'b')]).toEqual([false, 'v=1', false]);
  });
});

test.each([
  ['a plain object', () => ({ headers: 'a header of that name' })],
  ['Headers', () => new Headers()],
  ['a Node request', () => ({ headers: {} })],
  ['a fetch Request', () => new Request('http://localhost/')],
])('the forwarded header is set on and found in %s', (_, make) => {
  expect(hasForwardedHeader(make())).toBe(false);
  expect(hasForwardedHeader(setForwardedHeader(make()))).toBe(true);
});

test('a forwarded header in any case is found and kept', () => {
  expect(setForwardedHeader({ 'X-Ringhop-Forwarded': 'v=1;t=1' })).toEqual({ 'X-Ringhop-Forwarded': 'v=1;t=1' });
});

test('a name becomes visible ASCII', () => {
  const names = ['[::1]:80', 'José b\r\n', '\ud800'];
  expect(names.map(encodeName)).toEqual(['[::1]:80', 'Jos%C3%A9%20b%0D%0A', '%EF%BF%BD']);
});

import { expect, test } from 'vitest';
import { LabelSelector } from '../../src/kubernetes/label-selector.ts';

const LABELS = { app: 'rooms', 'app.kubernetes.io/name': 'chat', empty: '' };

test.each([
  ['app=rooms', true],
  ['app == rooms , app.kubernetes.io/name=chat', true],
  ['app=rooms,tier=gold', false],
  ['app!=rooms', false],
  ['tier!=gold', true],
  ['app in (a, rooms),empty=', true],
  ['app notin (a,rooms)', false],
  ['tier notin (gold)', true],
  ['app', true],
  ['!app', false],
  ['constructor', false],
])('the selector %s matches: %s', (text, matches) => {
  expect(new LabelSelector(text).matches(LABELS)).toBe(matches);
});

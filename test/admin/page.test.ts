import { type Browser, chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { RinghopError } from '../../src/common/errors.ts';
import { toKey } from '../../src/ring/key.ts';
import { Lingering } from '../../src/ring/lingering.ts';
import { startService, until } from '../support/nodes.ts';
import { findProgram } from '../support/programs.ts';
import { coordinated, fakeNode, member, startAdmin, troubled } from './fake-node.ts';

const executablePath = findProgram('chromium');
const MARKUP = '<img src=x onerror="document.title=1"></td><b>&amp;';

describe.skipIf(!executablePath)('the status page', { timeout: 90_000 }, () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath });
  }, 90_000);
  afterAll(() => browser.close());

  async function open(state) {
    const admin = await startAdmin(state);
    const page = await browser.newPage();
    const complaints = [];
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on('console', (message) => message.text().startsWith('Failed to load') || complaints.push(message.text()));
    page.on('request', (request) => new URL(request.url()).host === admin.address || complaints.push(request.url()));
    onTestFinished(async () => {
      await page.close();
      expect(complaints).toEqual([]);
    });
    await page.goto(`http://${admin.address}/`);
    const shows = (selector, text) => until(async () => expect(await page.textContent(selector)).toMatch(text));
    const enter = async (text) => {
      await page.keyboard.insertText(text);
      await page.keyboard.press('Enter');
    };
    return { ...admin, page, shows, enter };
  }

  it('shows markup as text, follows the node live, and says when it has gone', async () => {
    const state = fakeNode({}, [member('a', { labels: { note: MARKUP } }), member('b'), member('c')]);
    state.plane.hotKeys.push({ key: MARKUP, count: 5 });
    state.peers = [{ name: 'b', checksums: { default: 'another' } }];
    const { page, shows, enter, server } = await open(state);
    await shows('#members', `note=${MARKUP}`);
    await shows('#hot', MARKUP);
    expect(await page.isVisible('#coordination-card')).toBe(false);
    await shows('#tiles', 'another ring at b');
    await shows('#drawing', `b: ${(100 * state.rings().get('default').shares().get('b')).toFixed(1)}%`);
    await page.focus('#key');
    await enter(MARKUP);
    await shows('#owner', `${MARKUP} belongs to ${state.rings().get('default').lookup(toKey(MARKUP)).name}`);

    state.plane.serve({ member: 'b', status: 503, error: new RinghopError('unreachable', '') });
    state.problem = MARKUP;
    state.setMembers([member(MARKUP)]);
    await shows('#errors', 'unreachable');
    await shows('#banners', MARKUP);
    await shows('#changes', `added ${MARKUP}`);
    await shows('#owner', `belongs to ${MARKUP}`);
    expect(await page.locator('img, b').count()).toBe(0);

    await server.close();
    await shows('#banners', 'No news from this node');
  });

  it('shows what lingers where, for as long as anything does', async () => {
    const state = Object.assign(fakeNode({ rings: { default: { linger: true } } }), { name: undefined });
    const ring = state.rings().get('default');
    const group = { member: member(MARKUP), since: Date.now(), positions: [1, ring.position(toKey('alice'))] };
    state.rings().set('default', ring.withLingering(Lingering.of([group])));
    const { page, shows, enter } = await open(state);
    await shows('#lingering', `${MARKUP} keeps 2 keys until `);
    await shows('#lingering', 'at the latest off the list');
    await page.focus('#key');
    await enter('alice');
    await shows('#owner', `lingering then moves to ${ring.lookup(toKey('alice')).name}`);
    expect(await page.locator('img, b').count()).toBe(0);

    state.rings().set('default', ring);
    await shows('#owner', `belongs to ${ring.lookup(toKey('alice')).name}`);
    expect(await page.isVisible('#lingering-card')).toBe(false);
  });

  it('shows the gateways and what a move waits for, and is loud about their troubles', async () => {
    const state = Object.assign(fakeNode(), { name: undefined, coordinated: troubled(MARKUP) });
    const { page, shows } = await open(state);
    await page.setViewportSize({ width: 380, height: 800 });
    await shows('#gateways', `${MARKUP}followerlapsed6no no answerother routes, rings`);
    await shows('#gateways', 'g1 (this one)followerunknown');
    await shows('#assignment', 'etcd store · version 7 no leader moving');
    await shows('#waits', `Waiting for gateway ${MARKUP}, which has lost its lease`);
    await shows('#ring-kind', 'handing off');
    await shows('#outage', 'Outage mode: 4 min 12 s left');
    expect(await page.locator('.banner.loud strong').allTextContents()).toEqual(['Outage mode: ', 'Gateways differ: ']);
    await shows('#banners', `Store problem: ${MARKUP} says no`);
    expect(await page.locator('img, b').count()).toBe(0);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(380);

    Object.assign(state, { ready: false, coordinated: coordinated({ serving: false }) });
    await shows('#banners', /^Not serving: not registered: [^:]*$/);
    await shows('#state', 'Not serving');
    await shows('#gateways', 'g1 (this one)leader');
    expect([await page.isVisible('#outage'), await page.isVisible('#waits')]).toEqual([false, false]);
  });

  it('cannot be read or drained by a page on another port', async () => {
    const { address, state } = await startAdmin();
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    await page.goto(`http://${await startService((_, response) => response.end('another site'))}/`);
    const read = (url) =>
      fetch(url).then(
        (response) => response.text(),
        () => 'refused',
      );
    expect(await page.evaluate(read, `http://${address}/v1/members`)).toBe('refused');

    // A form needs no permission from the browser, so it is the node that must refuse it.
    await page.setContent(`<form method="post" action="http://${address}/v1/drain"><button>Go</button></form>`);
    const [response] = await Promise.all([page.waitForResponse('**/v1/drain'), page.click('button')]);
    expect([response.status(), state.draining]).toEqual([403, false]);
  });

  it('asks for the token, and takes a keyboard through 300 members in light and dark', async () => {
    const members = Array.from({ length: 300 }, (_, i) => member(`m${i}`, { weight: i === 77 ? 3 : 1 }));
    members[250].status = 'suspect';
    const state = fakeNode({ admin: { token: 'a-token-that-only-tests-use' } }, members);
    const { page, shows, enter } = await open(state);
    const firstRow = '#members tr:first-child';
    await page.waitForSelector('#token:focus');
    await enter('wrong');
    await shows('#refused', 'not this node’s token');
    await enter(state.config.admin.token);
    await page.waitForSelector('#key:focus');
    await shows(firstRow, 'm250suspect');
    expect(await page.locator('#drawing path').count()).toBe(300);

    // Past the button, the filter, the list and two headings, to the third.
    for (let i = 0; i < 6; i++) await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    await shows(firstRow, 'm77');
    for (let i = 0; i < 10; i++) state.plane.serve({ member: 'm77', answeredAt: 80 });
    await shows(firstRow, /99\.5 ms|100 ms/);
    expect(await page.textContent('th[aria-sort=descending] :focus')).toBe('Share');
    for (let i = 0; i < 4; i++) await page.keyboard.press('Shift+Tab');
    await enter('m29');
    await shows('#shown', '11 of 300');

    const looks = async (colorScheme, width) => {
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize({ width, height: 800 });
      return page.evaluate(() => [getComputedStyle(document.body).color, document.documentElement.scrollWidth]);
    };
    expect(await looks('light', 1280)).toEqual(['rgb(23, 27, 38)', 1280]);
    expect(await looks('dark', 380)).toEqual(['rgb(231, 234, 241)', 380]);
  });
});

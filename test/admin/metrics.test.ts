import { spawnSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { collectMetrics } from '../../src/admin/metrics.ts';
import { startStatsd } from '../../src/admin/statsd.ts';
import { StatsdLines } from '../../src/admin/statsd-lines.ts';
import { countersOnly } from '../../src/telemetry/traffic.ts';
import { echo, startMembers } from '../support/cluster.ts';
import { freeAddress, send, spawnNode, startNode, startService, until } from '../support/nodes.ts';
import { findProgram } from '../support/programs.ts';
import { coordinated, fakeNode, member, startAdmin, troubled } from './fake-node.ts';

const promtool = findProgram('promtool');
const ODD = 'a"b\\c\nd:1|c é';
const scrape = async (address) => (await send(address, { path: '/metrics' })).text;
const namesIn = (text) => new Set(text.match(/ringhop_\w+/g));
const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');

function expectPromtoolContent(args, input) {
  const { status, stdout, stderr } = spawnSync(promtool, args, { input, encoding: 'utf8', cwd: import.meta.dirname });
  expect(status, stdout + stderr).toBe(0);
}

async function statsdServer() {
  const socket = createSocket('udp4');
  const packets = [];
  await once(socket.on('message', (packet) => packets.push(packet.toString())).bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  return {
    address: `127.0.0.1:${socket.address().port}`,
    packets,
    lines: () => packets.flatMap((each) => each.split('\n')),
  };
}

describe('Prometheus', () => {
  it('gets running buckets in seconds, and the cluster’s counts', async () => {
    const { address, state } = await startAdmin();
    for (const answeredAt of [1, 4, 60_000]) state.plane.serve({ answeredAt });
    state.events.emit('handoff', { ring: 'default', duration: 250 });
    state.events.emit('handoffTimeout', { ring: 'default', side: 'release', waitingFor: [] });
    const labels = 'route="rooms",member="a",status="2xx",from="client"';
    expect((await scrape(address)).split('\n')).toEqual(
      expect.arrayContaining([
        `ringhop_requests_total{${labels}} 3`,
        `ringhop_request_duration_seconds_bucket{${labels},le="0.005"} 2`,
        `ringhop_request_duration_seconds_bucket{${labels},le="+Inf"} 3`,
        `ringhop_request_duration_seconds_sum{${labels}} 60.005`,
        'ringhop_members{status="alive"} 3',
        'ringhop_handoff_seconds_total{ring="default"} 0.25',
        'ringhop_handoff_timeouts_total{ring="default",side="release"} 1',
        `ringhop_ring_checksum{ring="default"} ${Number.parseInt(state.rings().get('default').checksum.slice(0, 12), 16)}`,
      ]),
    );
  });

  it('loses a departed member’s series, even those of a dead worker', async () => {
    const { address, state } = await startAdmin();
    state.plane.serve({ member: 'b' });
    state.traffic = async () => [countersOnly(state.plane.observer.snapshot())];
    expect(await scrape(address)).toContain('member="b",status');
    state.setMembers([member('a'), member('b', { status: 'leave' })]);
    expect(await scrape(address)).not.toContain('"b"');
  });

  it('gets coordination and outage mode from the nodes that have them, and no series twice', async () => {
    const { address, state } = await startAdmin();
    const lines = async () => (await scrape(address)).match(/(?<=^ringhop_)(coordination|outage).*/gm);
    expect(await lines()).toBeNull();
    state.coordinated = coordinated();
    expect(await lines()).toEqual(expect.arrayContaining(['coordination_is_leader 1', 'coordination_has_leader 1']));

    state.coordinated = troubled();
    state.coordinated.waitingFor.push({ name: 'a', reason: 'release' });
    state.coordinated.gateways.push({ ...state.coordinated.gateways[0], self: false });
    expect((await lines()).filter((line) => !line.endsWith(' 0'))).toEqual([
      'coordination_serving 1',
      'coordination_version 7',
      'coordination_gateways 3',
      'coordination_gateways_without_lease 1',
      'coordination_gateways_unreachable 1',
      'coordination_gateways_differing{setting="routes"} 1',
      'coordination_gateways_differing{setting="rings"} 1',
      'coordination_gateway_version{gateway="g1"} 7',
      'coordination_gateway_version{gateway="g2"} 6',
      'coordination_moving 1',
      'coordination_waiting_for{name="g2",reason="fenced"} 1',
      'coordination_waiting_for{name="a",reason="release"} 1',
      'coordination_problem 1',
      'outage_mode{mode="serving"} 1',
      'outage_remaining_seconds 252',
      'outage_missing_promises 1',
    ]);
    Object.assign(state, { coordinated: undefined, outage: () => coordinated().outage });
    expect((await lines()).filter((line) => !line.endsWith(' 0'))).toEqual(['outage_mode{mode="off"} 1']);
  });

  it.skipIf(!promtool)('can read any name', async () => {
    const { address, state } = await startAdmin(fakeNode({}, [member(ODD), member('__proto__')]));
    state.plane.serve({ member: ODD, route: ODD });
    state.coordinated = troubled(ODD);
    const text = await scrape(address);
    expect(text).toContain('member="a\\"b\\\\c\\nd:1|c é"');
    expect(text).toContain('member="__proto__"');
    expectPromtoolContent(['check', 'metrics'], text);
  });

  it.skipIf(!promtool)(
    'finds a real sidecar clean, and with a gateway’s its metrics are those of the manual and the alerts',
    async () => {
      const { address, adminAddress } = await startNode({
        listen: await freeAddress(),
        admin: { listen: '127.0.0.1:0' },
        node: { name: 'a', service: await startService(echo('a')) },
        membership: { gossip: { listen: await freeAddress() } },
        rings: { default: { linger: true } },
      });
      await until(async () => expect((await send(address, { key: 'a-private-key' })).status).toBe(200));
      const text = await scrape(adminAddress);
      expectPromtoolContent(['check', 'metrics'], text);
      expect(text).not.toContain('a-private-key');
      const gateway = await startAdmin(Object.assign(fakeNode(), { coordinated: troubled() }));
      const both = text + (await scrape(gateway.address));
      expect(namesIn(read('../../docs/observability.md'))).toEqual(namesIn(both.match(/^# TYPE.*/gm).join()));
      expect([...namesIn(both)]).toEqual(expect.arrayContaining([...namesIn(read('../../docs/alerts.yml'))]));
    },
  );

  it.skipIf(!promtool)('fires the shipped alerts when it should, and only then', () => {
    expectPromtoolContent(['test', 'rules', 'alerts.test.yml']);
  });
});

describe('StatsD', () => {
  it('gets what happened since it started, without an admin port', async () => {
    const server = await statsdServer();
    const state = fakeNode({ telemetry: { statsd: { address: server.address, interval: '1h' } } }, [member(ODD)]);
    state.plane.serve({ member: ODD });
    const statsd = startStatsd(state, state.plane.log);
    for (let i = 0; i < 4; i++) state.plane.serve({ member: ODD });
    state.events.emit('handoff', { ring: 'default', duration: 250 });
    await statsd.close();
    await until(() =>
      expect(server.lines()).toEqual(
        expect.arrayContaining([
          'ringhop.requests.rooms.a_b_c_d_1_c__.2xx.client:4|c',
          'ringhop.request_duration.rooms.a_b_c_d_1_c__.2xx.client:3|ms',
          'ringhop.handoffs.default:1|c',
          'ringhop.members.faulty:0|g',
          'ringhop.processes:1|g',
        ]),
      ),
    );
    for (const line of server.lines()) expect(line).toMatch(/^[\w.-]+:\d[\d.]*\|(c|g|ms(\|@[\d.]+)?)$/);
  });

  it('gets one zero for a wait that has ended, as a server keeps a gauge’s last value', async () => {
    const [state, statsd] = [fakeNode(), new StatsdLines('')];
    const waits = async (status) => {
      state.coordinated = status;
      return statsd.next(await collectMetrics(state)).filter((line) => line.includes('waiting_for.g2'));
    };
    expect(await waits(troubled())).toEqual(['coordination_waiting_for.g2.fenced:1|g']);
    expect(await waits(coordinated())).toEqual(['coordination_waiting_for.g2.fenced:0|g']);
    expect(await waits(coordinated())).toEqual([]);
  });

  it('gets packets that fit, however many members there are', async () => {
    const server = await statsdServer();
    const members = Array.from({ length: 100 }, (_, i) => member(`m${i}`));
    const state = fakeNode({ telemetry: { statsd: server.address } }, members);
    await startStatsd(state, state.plane.log).close();
    await until(() => expect(server.lines().filter((line) => line.includes('ring_share'))).toHaveLength(100));
    expect(Math.max(...server.packets.map((packet) => packet.length))).toBeLessThanOrEqual(1400);
  });
});

it('sums two workers for Prometheus and StatsD, and logs each request once', async () => {
  const server = await statsdServer();
  const { address, adminAddress, said } = await spawnNode({
    workers: 2,
    membership: { static: await startMembers(['a']) },
    log: { access: true },
    telemetry: { statsd: { address: server.address, interval: '200ms' } },
  });
  const replies = await Promise.all(Array.from({ length: 20 }, () => send(address, { key: 'alice' })));
  await until(async () => {
    const sent = server.lines().filter((line) => line.startsWith('ringhop.forwarder_events.success:'));
    expect(sent.reduce((total, line) => total + Number.parseInt(line.split(':')[1], 10), 0)).toBe(20);
    expect(await scrape(adminAddress)).toMatch(
      /requests_total\{route="route-1",member="a",status="2xx".*\} 20\n.*processes 3\n/s,
    );
    expect(
      said('request')
        .map(({ requestId }) => requestId)
        .sort(),
    ).toEqual(replies.map(({ headers }) => headers['x-request-id']).sort());
  });
  expect(said('request')[0]).toMatchObject({ route: 'route-1', key: 'alice', owner: 'a', attempts: 1, status: 200 });
});

import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseAddress } from '../common/address.ts';
import { messageOf, SetupError } from '../common/errors.ts';
import type { Log } from '../telemetry/log.ts';
import { historyOf } from './cluster-history.ts';
import { collectMetrics } from './metrics.ts';
import type { NodeState } from './node-state.ts';
import { StatsdLines } from './statsd-lines.ts';

/** Fits an Ethernet frame with room for tunnels. */
const PACKET_BYTES = 1400;
/** Packets go in bursts that fit a server's receive buffer, with this many milliseconds between them. */
const BURST = 20;
const BURST_GAP = 5;

function packetsOf(lines: readonly string[]): string[] {
  const packets: string[] = [];
  for (const line of lines) {
    const open = packets.at(-1);
    if (open !== undefined && open.length + line.length < PACKET_BYTES) packets[packets.length - 1] += `\n${line}`;
    else packets.push(line);
  }
  return packets;
}

async function sendInBursts(socket: Socket, address: string, port: number, packets: readonly string[]): Promise<void> {
  for (const [index, packet] of packets.entries()) {
    if (index > 0 && index % BURST === 0) await sleep(BURST_GAP);
    await new Promise<void>((resolve, reject) => {
      socket.send(packet, port, address, (error) => (error ? reject(error) : resolve()));
    });
  }
}

async function send(host: string, port: number, packets: readonly string[]): Promise<void> {
  // Looked up every time, since agents move. Most listen on IPv4 alone, even at `localhost`.
  const { address, family } = await lookup(host, { verbatim: false });
  const socket = createSocket(family === 6 ? 'udp6' : 'udp4');
  const failed = new Promise((_, reject) => socket.on('error', reject));
  await Promise.race([failed, sendInBursts(socket, address, port, packets)]).finally(() => socket.close());
}

/** Sends what is counted from now on to `telemetry.statsd`, at each interval and once more when it is closed. */
export function startStatsd(state: NodeState, log: Log): { close(): Promise<void> } {
  const { statsd } = state.config.telemetry;
  const server = statsd && parseAddress(statsd.address);
  if (statsd === undefined || server?.kind !== 'tcp') throw new SetupError('telemetry.statsd needs a host and a port');
  historyOf(state);
  const lines = new StatsdLines(statsd.prefix);
  let failing = false;
  let busy: Promise<void> | undefined;

  const flush = async (isBaseline: boolean): Promise<void> => {
    try {
      const changes = lines.next(await collectMetrics(state));
      if (!isBaseline) await send(server.host, server.port, packetsOf(changes));
      failing = false;
    } catch (error) {
      if (!failing) log.warn({ address: statsd.address, cause: messageOf(error) }, 'cannot send to StatsD');
      failing = true;
    }
    busy = undefined;
  };
  busy = flush(true);
  const timer = setInterval(() => {
    busy ??= flush(false);
  }, statsd.interval).unref();

  return {
    async close() {
      clearInterval(timer);
      await busy;
      await flush(false);
    },
  };
}

import { request } from 'undici';
import { freeAddress, listening } from '../lib/ports.mjs';
import { scratch, start } from '../lib/processes.mjs';
import { versionOf } from '../lib/versions.mjs';

/** Without it, a reload closes every WebSocket. */
function streamCloseDelay() {
  const version = versionOf('caddy');
  if (version.localeCompare('2.7.0', 'en', { numeric: true }) >= 0) return '1h';
  console.log(`Caddy ${version} has no stream_close_delay, which came in 2.7: its reloads close every WebSocket`);
}

export async function startCaddy({ members, traffic, tls, connections = 256, keepsStreams }, { core }) {
  const [address, admin] = [await freeAddress(), await freeAddress()];
  const closeDelay = keepsStreams ? streamCloseDelay() : undefined;
  const proxy = (list) => ({
    handler: 'reverse_proxy',
    stream_close_delay: closeDelay,
    upstreams: list.map((dial) => ({ dial })),
    load_balancing: { selection_policy: { policy: 'header', field: 'X-Key' } },
    transport: {
      protocol: 'http',
      versions: traffic === 'grpc' ? ['h2c'] : ['1.1'],
      compression: false,
      keep_alive: { max_idle_conns_per_host: connections },
    },
  });
  const server = (list) => ({
    listen: [address],
    protocols: traffic === 'grpc' ? ['h1', 'h2', 'h2c'] : ['h1'],
    automatic_https: { disable: true },
    tls_connection_policies: tls && [{}],
    routes: [{ handle: [proxy(list)] }],
  });
  const config = (list) =>
    JSON.stringify({
      admin: { listen: admin, config: { persist: false } },
      // Otherwise each request that wrk abandons at the end of a round is logged.
      logging: { logs: { default: { exclude: ['http.handlers.reverse_proxy', 'http.log.error'] } } },
      apps: {
        http: { servers: { proxy: server(list) } },
        tls: tls && {
          certificates: { load_files: [{ certificate: tls.cert, key: tls.key }] },
          disable_ocsp_stapling: true,
        },
      },
    });
  const home = scratch('caddy');
  const env = { GOMAXPROCS: '1', XDG_CONFIG_HOME: home, XDG_DATA_HOME: home };
  const args = ['run', '--config', scratch('caddy.json', config(members))];
  const caddy = await listening(start('caddy', 'caddy', args, { core, env }), address);
  return Object.assign(caddy, {
    async setMembers(list) {
      const headers = { 'content-type': 'application/json' };
      const answer = await request(`http://${admin}/load`, {
        method: 'POST',
        headers,
        body: config(list),
        reset: true,
      });
      const text = await answer.body.text();
      if (answer.statusCode !== 200) throw new Error(`Caddy refused a reload: ${text}`);
    },
  });
}

import { startNginx } from '../lib/nginx.mjs';
import { freeAddress } from '../lib/ports.mjs';
import { times } from '../lib/stats.mjs';

const proxyPass = (connection, more = '') =>
  `proxy_pass http://members; proxy_http_version 1.1; proxy_set_header Connection "${connection}"; ${more}`;
const NO_DISK = 'proxy_max_temp_file_size 0; proxy_buffer_size 64k; proxy_buffers 8 64k;';

const PASS = {
  small: proxyPass(''),
  large: proxyPass('', NO_DISK),
  stream: proxyPass('', `${NO_DISK} proxy_request_buffering off; client_max_body_size 0;`),
  websocket: proxyPass('upgrade', 'proxy_set_header Upgrade $http_upgrade; proxy_read_timeout 1h;'),
  grpc: 'grpc_pass grpc://members;',
};

export async function startNginxProxy({ members, traffic = 'small', tls, routes, connections = 256 }, { core }) {
  const address = await freeAddress();
  const paths = routes ? times(routes, (index) => `/r${index}/`) : ['/'];
  const http = (list) => `
    upstream members {
      hash $http_x_key consistent;
      ${list.map((member) => `server ${member};`).join('\n')}
      keepalive ${2 * connections + 4 * list.length}; keepalive_requests 1000000000; keepalive_timeout 1h;
    }
    server {
      listen ${address} backlog=4096 ${tls ? 'ssl' : ''} ${traffic === 'grpc' ? 'http2' : ''};
      ${tls ? `ssl_certificate ${tls.cert}; ssl_certificate_key ${tls.key}; ssl_protocols TLSv1.3;` : ''}
      ${paths.map((path) => `location ${path} { ${PASS[traffic]} }`).join('\n')}
    }`;
  const nginx = await startNginx('nginx', http(members), address, {
    core,
    connections: 3 * connections + 4 * members.length,
  });
  return Object.assign(nginx, { setMembers: (list) => nginx.reload(http(list)) });
}

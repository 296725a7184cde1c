import { readFileSync, writeFileSync } from 'node:fs';
import { freeAddress, listening } from '../lib/ports.mjs';
import { scratch, start } from '../lib/processes.mjs';

export async function startHaproxy({ members, traffic, tls, connections = 256 }, { core }) {
  const address = await freeAddress();
  const file = scratch('haproxy.cfg');
  const pem = tls && scratch('haproxy.pem', `${readFileSync(tls.cert)}${readFileSync(tls.key)}`);
  const protocol = traffic === 'grpc' ? 'proto h2' : '';
  const write = (list) =>
    writeFileSync(
      file,
      `global
        nbthread 1
        maxconn ${connections + 16}
      defaults
        mode http
        option idle-close-on-response
        timeout connect 10s
        timeout client 1h
        timeout server 1h
      listen proxy
        bind ${address} ${protocol} ${pem ? `ssl crt ${pem}` : ''}
        balance hdr(x-key)
        hash-type consistent
        http-reuse always
        ${list.map((member, index) => `server m${index} ${member} id ${index + 1} ${protocol}`).join('\n')}\n`,
    );
  write(members);
  const haproxy = await listening(start('haproxy', 'haproxy', ['-W', '-db', '-f', file], { core }), address);
  return Object.assign(haproxy, {
    setMembers(list) {
      write(list);
      haproxy.signal('SIGUSR2');
    },
  });
}

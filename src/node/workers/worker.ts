// The program of a worker process: one data plane, steered by the primary.
import type { Socket } from 'node:net';
import { buildRings, withLingering } from '../../membership/build-rings.ts';
import type { Ring } from '../../ring/ring.ts';
import { configureLog, createLog, type Log } from '../../telemetry/log.ts';
import { secretsOf } from '../from-config.ts';
import { ProxyPlane } from '../proxy-plane.ts';
import { IpcChannel, type IpcMessage, type PrimaryMethods, type WorkerMethods } from './ipc.ts';

let plane: ProxyPlane;
let log: Log;
let rings: Map<string, Ring> | undefined;

const methods: WorkerMethods = {
  create(config) {
    log = createLog(config.log, secretsOf(config));
    plane = new ProxyPlane(config, log, {
      report: (ring, report) => channel.tell('report', ring, report),
      answerPeer: (message) => channel.ask('answerPeer', message),
      memberDraining: (name) => channel.tell('memberDraining', name),
    });
  },
  configure(config) {
    configureLog(log, config.log, secretsOf(config));
    plane.configure(config);
  },
  setRecords(view, lingering) {
    rings = buildRings(view.settings, view.records, rings);
    plane.setView({ ...view, rings: withLingering(rings, lingering) });
  },
  start: () => plane.observer.start(),
  setSessionMembers: (members) => plane.setSessionMembers(members),
  setStatus: (status) => plane.setStatus(status),
  command: (ring, command) => plane.command(ring, command),
  memberReady: (name) => plane.memberReady(name),
  suspend: (member) => plane.suspend(member),
  resume: (member) => plane.resume(member),
  snapshot: () => plane.snapshot(),
  serveUntilQuiet: (timeout) => plane.serveUntilQuiet(timeout),
  refuseForwarded: (timeout) => plane.refuseForwarded(timeout),
  finish: (timeout) => plane.finish(timeout).then(() => plane.snapshot()),
};

const channel = new IpcChannel<PrimaryMethods>((message) => process.send?.(message, undefined, {}, () => {}), methods);
process.on('message', (message: IpcMessage | string, socket) => {
  if (socket) plane.adopt(socket as Socket);
  else if (typeof message === 'object') channel.receive(message);
});
// A terminal or a service manager may signal the whole group. The primary decides what follows.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
process.on('disconnect', () => process.exit(0));
channel.tell('loaded');

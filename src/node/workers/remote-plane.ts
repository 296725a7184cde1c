import cluster, { type Worker } from 'node:cluster';
import { within } from '../../common/waiting.ts';
import type { Config } from '../../config/types.ts';
import type { GateCommand } from '../../ownership/gate/commands.ts';
import { encodeLingering } from '../../ring/lingering.ts';
import type { Member } from '../../ring/member.ts';
import type { TrafficSnapshot } from '../../telemetry/traffic.ts';
import type { ClusterView, ControlPlaneHandle, DataPlaneHandle, ServingStatus } from '../plane-handles.ts';
import type { ConnectionDistributor, ConnectionReceiver } from './connection-distributor.ts';
import { IpcChannel, type PrimaryMethods, type WorkerMethods } from './ipc.ts';
import { splitLimits } from './split-limits.ts';

/** A worker that is busier than this is shown with its previous counts. */
const SNAPSHOT_TIME = 1000;
/** What a worker gets beyond its own limit to stop. */
const EXIT_TIME = 2000;

/** A data plane in a worker process. */
export class RemotePlane implements DataPlaneHandle {
  readonly loaded: Promise<void>;
  /** Resolves with the signal or the exit code, in words. */
  readonly exited: Promise<string>;
  lastSnapshot: TrafficSnapshot | undefined;
  finishing = false;
  readonly #worker: Worker = cluster.fork();
  readonly #channel: IpcChannel<WorkerMethods>;
  readonly #workers: number;
  readonly #distributor: ConnectionDistributor;
  #onConnectionSent: (() => void) | undefined;
  #pendingSnapshot: Promise<unknown> | undefined;

  constructor(workers: number, distributor: ConnectionDistributor, control: ControlPlaneHandle) {
    const worker = this.#worker;
    let loaded!: () => void;
    this.#workers = workers;
    this.#distributor = distributor;
    this.exited = new Promise((resolve) => {
      worker.once('exit', (code, signal) => resolve(signal ?? `exit code ${code}`));
      // A message to a worker that is dying fails too, and then its exit follows.
      worker.on('error', (error) => worker.process.pid === undefined && resolve(error.message));
    });
    this.loaded = new Promise((resolve, reject) => {
      loaded = resolve;
      void this.exited.then((how) => reject(new Error(`a worker ended as it started (${how})`)));
    });
    const ours: PrimaryMethods = { ...control, loaded };
    this.#channel = new IpcChannel((message) => worker.send(message, () => {}), ours);
    worker.on('message', (message) => this.#channel.receive(message));
    void this.exited.then(() => {
      this.#channel.close();
      distributor.remove(this.#sendConnection);
      this.#connectionSent();
    });
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  create(config: Config): void {
    this.#channel.tell('create', splitLimits(config, this.#workers));
  }

  async start(): Promise<void> {
    await this.#channel.ask('start');
    this.#distributor.add(this.#sendConnection);
  }

  configure(config: Config): void {
    this.#channel.tell('configure', splitLimits(config, this.#workers));
  }

  setView({ generation, records, settings, rings }: ClusterView): void {
    this.#channel.tell('setRecords', { generation, records, settings }, encodeLingering(rings) ?? {});
  }

  setSessionMembers(members: readonly Member[]): void {
    this.#channel.tell('setSessionMembers', members);
  }

  setStatus(status: ServingStatus): void {
    this.#channel.tell('setStatus', status);
  }

  command(ring: string, command: GateCommand): void {
    this.#channel.tell('command', ring, command);
  }

  memberReady(name: string): void {
    this.#channel.tell('memberReady', name);
  }

  async suspend(member: Member): Promise<void> {
    // A worker that has died sends nothing.
    await this.#channel.ask('suspend', member).catch(() => {});
  }

  resume(member: Member): void {
    this.#channel.tell('resume', member);
  }

  async snapshot(): Promise<TrafficSnapshot | undefined> {
    this.#pendingSnapshot ??= this.#storeSnapshot(this.#channel.ask('snapshot')).finally(() => {
      this.#pendingSnapshot = undefined;
    });
    await within(SNAPSHOT_TIME, this.#pendingSnapshot);
    return this.lastSnapshot;
  }

  async serveUntilQuiet(timeout: number): Promise<void> {
    // A worker that has died serves nobody.
    await within(timeout, this.#channel.ask('serveUntilQuiet', timeout)).catch(() => {});
  }

  async refuseForwarded(timeout: number): Promise<void> {
    await within(timeout, this.#channel.ask('refuseForwarded', timeout)).catch(() => {});
  }

  async finish(timeout: number): Promise<void> {
    this.finishing = true;
    const deadline = performance.now() + timeout;
    // Messages keep their order, so the worker has all its connections before it is told to finish.
    await this.#distributor.close(timeout);
    const left = Math.max(deadline - performance.now(), 0);
    await within(left + EXIT_TIME, this.#storeSnapshot(this.#channel.ask('finish', left)));
    if (this.#worker.isConnected()) this.#worker.process.disconnect();
    if ((await within(EXIT_TIME, this.exited)) === undefined) this.kill();
  }

  kill(): void {
    this.#worker.process.kill('SIGKILL');
  }

  readonly #sendConnection: ConnectionReceiver = (socket, done) => {
    this.#onConnectionSent = done;
    this.#worker.send('connection', socket, { keepOpen: true }, () => {});
    // Node holds back what follows a socket until the worker has acknowledged that.
    this.#worker.send('next', (error) => {
      if (error) this.#distributor.remove(this.#sendConnection);
      this.#connectionSent();
    });
  };

  #connectionSent(): void {
    const done = this.#onConnectionSent;
    this.#onConnectionSent = undefined;
    done?.();
  }

  async #storeSnapshot(answer: Promise<TrafficSnapshot>): Promise<void> {
    this.lastSnapshot = await answer.catch(() => this.lastSnapshot);
  }
}

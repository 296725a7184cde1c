import cluster, { type Worker } from 'node:cluster';
import type { Config } from '../../config/types.ts';
import type { GateCommand } from '../../ownership/gate.ts';
import type { Member } from '../../ring/member.ts';
import type { TrafficSnapshot } from '../../telemetry/traffic.ts';
import type { ClusterView, Condition, Plane, PlaneOwner } from '../plane.ts';
import { within } from '../waiting.ts';
import type { PrimaryCalls, WorkerCalls } from './calls.ts';
import { Channel } from './channel.ts';
import type { Dealer, Taker } from './dealer.ts';
import { shareOf } from './share.ts';

/** A worker that is busier than this is shown with its previous counts. */
const SNAPSHOT_TIME = 1000;
/** What a worker gets beyond its own limit to stop. */
const EXIT_TIME = 2000;

/** A data plane in a worker process. */
export class RemotePlane implements Plane {
  readonly loaded: Promise<void>;
  /** Says how. */
  readonly exited: Promise<string>;
  lastSnapshot: TrafficSnapshot | undefined;
  finishing = false;
  readonly #worker: Worker = cluster.fork();
  readonly #channel: Channel<WorkerCalls>;
  readonly #workers: number;
  readonly #dealer: Dealer;
  #onTaken: (() => void) | undefined;
  #asking: Promise<unknown> | undefined;

  constructor(workers: number, dealer: Dealer, owner: PlaneOwner) {
    const worker = this.#worker;
    let loaded!: () => void;
    this.#workers = workers;
    this.#dealer = dealer;
    this.exited = new Promise((resolve) => {
      worker.once('exit', (code, signal) => resolve(signal ?? `exit code ${code}`));
      // A message to a worker that is dying fails too, and then its exit follows.
      worker.on('error', (error) => worker.process.pid === undefined && resolve(error.message));
    });
    this.loaded = new Promise((resolve, reject) => {
      loaded = resolve;
      void this.exited.then((how) => reject(new Error(`a worker ended as it started (${how})`)));
    });
    const ours: PrimaryCalls = { ...owner, loaded };
    this.#channel = new Channel((envelope) => worker.send(envelope, () => {}), ours);
    worker.on('message', (envelope) => this.#channel.receive(envelope));
    void this.exited.then(() => {
      this.#channel.close();
      dealer.remove(this.#take);
      this.#taken();
    });
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  create(config: Config): void {
    this.#channel.tell('create', shareOf(config, this.#workers));
  }

  async start(): Promise<void> {
    await this.#channel.ask('start');
    this.#dealer.add(this.#take);
  }

  configure(config: Config): void {
    this.#channel.tell('configure', shareOf(config, this.#workers));
  }

  setView({ generation, records }: ClusterView): void {
    this.#channel.tell('setRecords', generation, records);
  }

  setCondition(condition: Condition): void {
    this.#channel.tell('setCondition', condition);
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
    this.#asking ??= this.#keep(this.#channel.ask('snapshot')).finally(() => {
      this.#asking = undefined;
    });
    await within(SNAPSHOT_TIME, this.#asking);
    return this.lastSnapshot;
  }

  async linger(timeout: number): Promise<void> {
    // A worker that has died has no stragglers.
    await within(timeout, this.#channel.ask('linger', timeout)).catch(() => {});
  }

  async refuseForwarded(timeout: number): Promise<void> {
    await within(timeout, this.#channel.ask('refuseForwarded', timeout)).catch(() => {});
  }

  async finish(timeout: number): Promise<void> {
    this.finishing = true;
    const deadline = performance.now() + timeout;
    // Messages keep their order, so the worker has all its connections before it is told to finish.
    await this.#dealer.close(timeout);
    const left = Math.max(deadline - performance.now(), 0);
    await within(left + EXIT_TIME, this.#keep(this.#channel.ask('finish', left)));
    if (this.#worker.isConnected()) this.#worker.process.disconnect();
    if ((await within(EXIT_TIME, this.exited)) === undefined) this.kill();
  }

  kill(): void {
    this.#worker.process.kill('SIGKILL');
  }

  readonly #take: Taker = (socket, done) => {
    this.#onTaken = done;
    this.#worker.send('connection', socket, { keepOpen: true }, () => {});
    // Node holds back what follows a socket until the worker has acknowledged that.
    this.#worker.send('next', (error) => {
      if (error) this.#dealer.remove(this.#take);
      this.#taken();
    });
  };

  #taken(): void {
    const done = this.#onTaken;
    this.#onTaken = undefined;
    done?.();
  }

  async #keep(answer: Promise<TrafficSnapshot>): Promise<void> {
    this.lastSnapshot = await answer.catch(() => this.lastSnapshot);
  }
}

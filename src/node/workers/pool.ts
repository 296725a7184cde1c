import cluster from 'node:cluster';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { Log } from '../../telemetry/log.ts';
import { countersOnly, mergeTraffic, type TrafficSnapshot } from '../../telemetry/traffic.ts';
import type { ControlPlane } from '../control-plane.ts';
import { ConnectionDistributor } from './connection-distributor.ts';
import { RemotePlane } from './remote-plane.ts';

/** A worker that dies sooner than this after its start is replaced only then, so that a crash loop stays slow. */
const SHORTEST_LIFE = 1000;

/** Keeps a number of worker processes running on one port. */
export class WorkerPool {
  /** Kept so that no total ever falls. */
  exitedWorkerCounts: TrafficSnapshot[] = [];
  readonly #control: ControlPlane;
  readonly #size: number;
  readonly #log: Log;
  readonly #distributor = new ConnectionDistributor();
  #running = false;
  #stopped = false;

  constructor(control: ControlPlane, size: number, log: Log) {
    this.#control = control;
    this.#size = size;
    this.#log = log;
    cluster.setupPrimary({ exec: fileURLToPath(new URL('./worker.js', import.meta.url)), args: [] });
  }

  /** Resolves with the address as bound. */
  async listen(): Promise<string> {
    const starts = Array.from({ length: this.#size }, () => this.#add());
    // Every start ends before the first failure is thrown.
    await Promise.allSettled(starts);
    await Promise.all(starts);
    this.#running = true;
    return this.#distributor.listen(this.#control.config.listen, (err) =>
      this.#log.error({ err }, 'a connection was not accepted'),
    );
  }

  /** No more replacements. */
  stop(): void {
    this.#running = false;
    this.#stopped = true;
  }

  async #add(): Promise<void> {
    const control = this.#control;
    const startedAt = performance.now();
    const handle = control.handleFor(() => plane);
    const plane: RemotePlane = new RemotePlane(this.#size, this.#distributor, handle);
    void plane.exited.then((how) => this.#replace(plane, how, startedAt));
    await plane.loaded;
    // The node began to stop while this replacement was loading, and nothing else would end it.
    if (this.#stopped) return plane.kill();
    plane.create(control.config);
    control.attach(plane);
    return plane.start().catch((error) => {
      plane.kill();
      throw error;
    });
  }

  async #replace(plane: RemotePlane, how: string, startedAt: number): Promise<void> {
    this.#control.detach(plane);
    const last = plane.lastSnapshot;
    if (last) this.exitedWorkerCounts = [mergeTraffic([...this.exitedWorkerCounts, countersOnly(last)])];
    await sleep(Math.max(startedAt + SHORTEST_LIFE - performance.now(), 0), undefined, { ref: !plane.finishing });
    if (!this.#running || plane.finishing) return;
    this.#log.error({ worker: plane.pid, how }, 'a worker has died: starting another');
    await this.#add().catch((err) => this.#log.error({ err }, 'a worker could not start'));
  }
}

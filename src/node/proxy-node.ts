import { SetupError } from '../common/errors.ts';
import { withCertificates } from '../config/certificates.ts';
import type { FileContents } from '../config/file-contents.ts';
import { atSetting } from '../config/locate.ts';
import type { Config } from '../config/types.ts';
import { whyNotListening } from '../http/downstream/listen.ts';
import { logClusterEvents } from '../telemetry/cluster-events.ts';
import { configureLog, type Log } from '../telemetry/log.ts';
import { AdminServices } from './admin-services.ts';
import { ControlPlane } from './control-plane.ts';
import { roleOf, secretsOf } from './from-config.ts';
import { ProxyPlane } from './proxy-plane.ts';
import { deferredCertificates, planReload, withBoundPort } from './reload.ts';
import { autoWorkerCount } from './workers/cpu-limit.ts';
import type { WorkerPool } from './workers/pool.ts';

/** A gateway or a sidecar: the control plane, its data planes and its admin port. */
export class ProxyNode {
  readonly control: ControlPlane;
  /** Resolves when a drain has ended, whoever asked for it. */
  readonly drained: Promise<void>;
  /** As bound. */
  address = '';
  adminAddress: string | undefined;
  readonly #log: Log;
  readonly #adminServices: AdminServices;
  readonly #firstFiles: FileContents | undefined;
  #config: Config;
  /** With the contents of its PEM files. */
  #startedWith: Config;
  #pool: WorkerPool | undefined;
  #onDrain!: (work: Promise<void>) => void;

  /** `files` are PEM files that have been read already. Throws a SetupError. */
  constructor(config: Config, log: Log, files?: FileContents) {
    this.#config = config;
    this.#log = log;
    this.#firstFiles = files;
    this.#startedWith = withCertificates(config, files);
    this.control = new ControlPlane(this.#startedWith, roleOf(config, 'proxy'), log);
    const exitedWorkerCounts = () => this.#pool?.exitedWorkerCounts ?? [];
    this.#adminServices = new AdminServices(this.control, { drain: () => this.drain(), exitedWorkerCounts }, log);
    this.drained = new Promise((resolve) => {
      this.#onDrain = resolve;
    });
    logClusterEvents(log, this.control.events);
  }

  /** Resolves once it listens. `control.joined` says when it has its members. */
  async start(): Promise<void> {
    const config = this.#config;
    try {
      this.address = await this.#listen().catch((error) => {
        if (error instanceof SetupError) throw error;
        throw new SetupError(atSetting(config, ['listen'], whyNotListening(config.listen, error)));
      });
      this.adminAddress = await this.#adminServices.start(config);
      this.#startedWith = withCertificates(withBoundPort(config, this.address), this.#firstFiles);
      await this.control.start(this.#startedWith);
      await this.control.startCoordination(this.address);
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Throws a SetupError, and then the running config stays. */
  reload(next: Config, files?: FileContents): void {
    if (this.control.draining) throw new SetupError('the node is draining');
    const bound = next.listen === this.#config.listen ? withBoundPort(next, this.address) : next;
    const { config, deferred } = planReload(this.#config, bound);
    const loaded = withCertificates(config, files);
    this.control.configure(loaded);
    this.#config = config;
    configureLog(this.#log, config.log, secretsOf(config));
    this.#adminServices.configure(config);
    const keys = [...deferred, ...deferredCertificates(this.#startedWith, loaded)];
    if (keys.length > 0) this.#log.warn({ keys }, 'these keys keep their old values until a restart');
  }

  drain(): void {
    if (this.control.draining) return;
    this.#pool?.stop();
    this.#onDrain(this.control.drain().finally(() => this.#adminServices.close()));
  }

  /** Stops at once, with no handoff and without telling its peers. */
  async close(): Promise<void> {
    this.#pool?.stop();
    await this.control.close(0);
    await this.#adminServices.close();
  }

  async #listen(): Promise<string> {
    const { control } = this;
    const { workers } = this.#config;
    const size = workers === 'auto' ? autoWorkerCount() : workers;
    if (size > 1) {
      this.#pool = new (await import('./workers/pool.ts')).WorkerPool(control, size, this.#log);
      return this.#pool.listen();
    }
    const handle = control.handleFor(() => plane);
    const plane: ProxyPlane = new ProxyPlane(control.config, this.#log, handle);
    control.attach(plane);
    return plane.listen();
  }
}

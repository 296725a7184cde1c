// Plays the controllers and the kubelet for the service's pods. One recorder process serves them all.
import { podsIn } from '../../test/support/pods.mjs';
import { freePort } from '../lib/ports.mjs';
import { startServices } from '../services/index.mjs';

export async function startWorkload({ api, namespace, nextIp }) {
  const pods = podsIn(api, namespace);
  const recorder = await startServices('recorder', 1, { ipc: true });
  const port = await freePort();
  /** The address of each pod that should get requests. */
  const serving = new Map();
  let serial = 0;

  async function tell(message) {
    let done = false;
    const listener = (member) => {
      done ||= member === message.member;
    };
    recorder.child.on('message', listener).send(message);
    await recorder.until(`the service of ${message.member}`, () => done);
    recorder.child.off('message', listener);
  }

  return {
    pods,
    recorder,
    serving,
    /** A pod at a new address, which runs before it is Ready. Resolves with its name. */
    async add({ name = `rooms-${serial++}`, owner } = {}) {
      const ip = nextIp();
      await pods.create(name, { ip, port, owner, ready: false });
      await tell({ member: name, address: `${ip}:${port}` });
      await pods.setReady(name, true);
      serving.set(name, `${ip}:${port}`);
      return name;
    },
    /** Terminating, then `preStop()`, then its service ends with whatever it has open, and the pod is gone. */
    async remove(name, preStop) {
      await pods.terminate(name);
      serving.delete(name);
      await preStop();
      await tell({ member: name });
      await pods.remove(name);
    },
  };
}

import { messageOf, SetupError } from '../common/errors.ts';
import type { KubernetesCredentials } from '../kubernetes/credentials.ts';

/** Throws a SetupError that names the setting which needs them. */
export async function kubernetesCredentials(setting: string): Promise<KubernetesCredentials> {
  const { findCredentials } = await import('../kubernetes/credentials.ts');
  try {
    return findCredentials();
  } catch (error) {
    throw new SetupError(`${setting}: ${messageOf(error)}`);
  }
}

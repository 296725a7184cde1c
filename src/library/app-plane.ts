import { DataPlane } from '../node/data-plane.ts';

/** A data plane whose requests arrive on the application's own server. */
export class AppPlane extends DataPlane {
  /** The server is about to close, which would reset a connection just as it is used again. */
  closesConnections = false;
  /** Resolves with `close()`. */
  closing: Promise<unknown> | undefined;

  override async serveUntilQuiet(timeout: number): Promise<void> {
    // Nobody sends requests to a client.
    if (this.self === undefined) return;
    this.closesConnections = true;
    await super.serveUntilQuiet(timeout);
  }
}

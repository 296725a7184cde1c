import { fieldValues, isNamed, type RawHeaders, removeListedFields } from '../../common/fields.ts';
import type { Fault, FaultKind } from '../../forward/transport.ts';
import { FAULT, OWNER } from '../forwarded.ts';
import { StreamReset } from '../grpc.ts';

const PEER_FAULTS: readonly string[] = ['misdirected', 'unreachable', 'overloaded', 'reset', 'timeout'];

/** A response's head or trailers, split into what goes on and what concerns this hop (RFC 9110 §7.6.1). */
export class ResponseHead {
  /** End-to-end fields, in their case and order. */
  readonly fields: string[] = [];
  /** Content-Length, or -1. */
  length = -1;
  chunked = false;
  /** The body's end or coding is in doubt. */
  ambiguous = false;
  upgrade: string | undefined = undefined;
  keepAlive: string | undefined = undefined;
  /** What a peer reports in place of an answer. */
  fault: Fault | undefined = undefined;

  constructor(wire: RawHeaders, fromPeer: boolean) {
    let named: string | undefined;
    for (let i = 0; i + 1 < wire.length; i += 2) {
      const name = wire[i] as string;
      const value = wire[i + 1] as string;
      if (isNamed(name, 'keep-alive')) this.keepAlive = value;
      else if (isNamed(name, 'connection')) {
        if (value !== 'keep-alive') named = `${named ?? ''},${value}`;
      } else if (this.#passes(name, value, fromPeer)) this.fields.push(name, value);
    }
    if (this.chunked && this.length !== -1) this.ambiguous = true;
    if (named !== undefined) removeListedFields(this.fields, named);
    if (this.fault?.kind === 'reset') this.#keepGrpcStatus();
  }

  /** The peer has seen how its service failed. */
  #keepGrpcStatus(): void {
    const [status = ''] = fieldValues(this.fields, 'grpc-status');
    if (!/^[1-9]\d?$/.test(status)) return;
    this.fault = { kind: 'reset', cause: new StreamReset(`the member reported gRPC status ${status}`, Number(status)) };
  }

  #passes(name: string, value: string, fromPeer: boolean): boolean {
    switch (name.length) {
      case 2:
        return !isNamed(name, 'te');
      case 7:
        if (name.charCodeAt(0) === 0x3a) return false; // :status
        if (!isNamed(name, 'upgrade')) return true;
        this.upgrade = this.upgrade === undefined ? value : `${this.upgrade}, ${value}`;
        return false;
      case 14:
        if (isNamed(name, 'content-length')) {
          if (this.length !== -1) this.ambiguous = true;
          this.length = Number(value);
        }
        return true;
      case 15:
        if (!isNamed(name, FAULT)) return fromPeer || !isNamed(name, OWNER);
        if (fromPeer && PEER_FAULTS.includes(value)) {
          this.fault = { kind: value as FaultKind, cause: new Error(`the member reported: ${value}`) };
        }
        return false;
      case 16:
        return !isNamed(name, 'proxy-connection');
      case 17:
        if (!isNamed(name, 'transfer-encoding')) return true;
        if (this.chunked || !isNamed(value, 'chunked')) this.ambiguous = true;
        this.chunked = true;
        return false;
      case 18:
        return !isNamed(name, 'proxy-authenticate');
      default:
        return true;
    }
  }
}

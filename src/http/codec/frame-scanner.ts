/** Finds where the frames of a byte stream end, without keeping them, so that it can be ended between two. */
abstract class FrameScanner {
  /** Bytes of the current frame's header that have passed; 0 again once it is whole. */
  protected at = 0;
  protected payload = 0;

  get atBoundary(): boolean {
    return this.at === 0 && this.payload === 0;
  }

  /** Returns how many bytes it has scanned: all, unless it is to stop at the first boundary. */
  advance(chunk: Buffer, stopAtBoundary: boolean): number {
    let i = 0;
    while (i < chunk.length && !(stopAtBoundary && this.atBoundary)) {
      if (this.at === 0 && this.payload > 0) {
        const skipped = Math.min(this.payload, chunk.length - i);
        this.payload -= skipped;
        i += skipped;
      } else if (this.readHeader(chunk[i++] as number, this.at++)) this.at = 0;
    }
    return i;
  }

  /** True for the header's last byte. */
  protected abstract readHeader(byte: number, index: number): boolean;
}

const CLOSE = 0x8;

/** A WebSocket Close frame with code 1012, Service Restart. */
export const RESTART_FRAME = Buffer.from([0x80 | CLOSE, 2, 1012 >> 8, 1012 & 0xff]);

/** Follows the frames of RFC 6455 §5.2, and notes a Close frame. */
export class WebSocketFrameScanner extends FrameScanner {
  sawClose = false;
  #lengthEnd = 0;
  #headerEnd = 0;

  protected readHeader(byte: number, index: number): boolean {
    if (index === 0) {
      this.sawClose ||= (byte & 0x0f) === CLOSE;
      return false;
    }
    if (index === 1) {
      const length = byte & 0x7f;
      this.payload = length < 126 ? length : 0;
      this.#lengthEnd = length < 126 ? 2 : length === 126 ? 4 : 10;
      this.#headerEnd = this.#lengthEnd + (byte & 0x80 ? 4 : 0);
    } else if (index < this.#lengthEnd) this.payload = this.payload * 256 + byte;
    return index + 1 === this.#headerEnd;
  }
}

/** Follows gRPC messages, whose header is a flag byte and four bytes of length. */
export class GrpcFrameScanner extends FrameScanner {
  protected readHeader(byte: number, index: number): boolean {
    if (index > 0) this.payload = this.payload * 256 + byte;
    return index === 4;
  }
}

// Answers each gRPC call with its own message.
import { createServer } from 'node:http2';
import { splitAddress } from '../lib/ports.mjs';

function echo(stream) {
  stream.on('error', () => stream.destroy());
  stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
  stream.once('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
  stream.pipe(stream);
}

for (const address of JSON.parse(process.argv[2])) createServer().on('stream', echo).listen(splitAddress(address));

// The least that a proxy made of node:http and undici must do: hash a key, pass headers on, stream both ways.
// What ringhop costs beyond this is the price of its features.
import { createServer } from 'node:http';
import { Pool } from 'undici';
import { splitAddress } from './lib/ports.mjs';
import { plainRing } from './peers/plain-ring.mjs';

const HOP_BY_HOP = new Set(['connection', 'keep-alive', 'transfer-encoding', 'te', 'upgrade', 'expect']);

const { address, members } = JSON.parse(process.argv[2]);
const ownerOf = plainRing(members);
const pools = members.map((member) => new Pool(`http://${member}`));

/** Takes strings from node:http and buffers from undici. */
function endToEnd(raw) {
  const headers = [];
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at].toString('latin1');
    if (!HOP_BY_HOP.has(name.toLowerCase())) headers.push(name, raw[at + 1].toString('latin1'));
  }
  return headers;
}

class Relay {
  constructor(response) {
    this.response = response;
    this.abort = undefined;
    this.resume = undefined;
    response.on('close', () => response.writableEnded || this.abort?.());
  }

  onConnect(abort) {
    this.abort = abort;
  }

  onHeaders(status, headers, resume) {
    this.resume = resume;
    if (status >= 200) this.response.writeHead(status, endToEnd(headers));
    return true;
  }

  onData(chunk) {
    if (this.response.write(chunk)) return true;
    this.response.once('drain', this.resume);
    return false;
  }

  onComplete() {
    this.response.end();
  }

  onError() {
    if (this.response.headersSent) this.response.destroy();
    else this.response.writeHead(502).end();
  }
}

createServer({ keepAliveTimeout: 75_000 }, (request, response) => {
  const { method, url, headers, rawHeaders } = request;
  const body = headers['content-length'] || headers['transfer-encoding'] ? request : null;
  const pool = pools[ownerOf(headers['x-key'] ?? '')];
  pool.dispatch({ method, path: url, headers: endToEnd(rawHeaders), body }, new Relay(response));
}).listen(splitAddress(address));

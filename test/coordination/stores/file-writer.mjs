// Opens the file store at a path, says how that went, and then does what the second argument says.
import { FileStore } from '../../../dist/coordination/stores/file-store.js';

const [path, task] = process.argv.slice(2);
// Permissions do not bind root.
if (task === 'unprivileged' && process.getuid() === 0) process.setuid(65534);

let token;
const store = new FileStore(path);
try {
  await store.start({
    onSnapshot({ assignment }) {
      token = assignment?.token;
    },
  });
} catch (error) {
  console.log(`${error}`);
  process.exit();
}
for (let count = 0; task === 'write'; count++) {
  await store.write(JSON.stringify({ count, filler: 'x'.repeat(2_000_000) }), token);
  console.log(count);
}
console.log('started');
if (task === 'stay') process.stdin.resume();

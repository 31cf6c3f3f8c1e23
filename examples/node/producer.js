// Send a made-up signal at 75 beats a minute: node producer.js [ENDPOINT] [SECONDS]
import { setTimeout as sleep } from "node:timers/promises";
import { encode } from "@msgpack/msgpack";
import { Push } from "zeromq";

const [endpoint = "tcp://127.0.0.1:5555", seconds = "30"] = process.argv.slice(2);
const FS = 250;
const CHUNK = 5;
const BEAT = 200;

function millivolts(index) {
  const fromPeak = ((index % BEAT) - BEAT / 2) / FS;
  const wave = (at, width, height) => height * Math.exp(-(((fromPeak - at) / width) ** 2));
  const heart = wave(-0.16, 0.03, 0.1) + wave(0, 0.014, 1) + wave(0.03, 0.012, -0.2);
  return heart + wave(0.25, 0.06, 0.25) + 0.01 * Math.random();
}

// Without `immediate`, messages would queue in silence for a worker that is not there.
const socket = new Push({ immediate: true, linger: 5000 });
socket.connect(endpoint);
const run = Math.floor(Math.random() * 2 ** 31);
const total = Math.round(Number(seconds) * FS);
const started = performance.now();

for (let first = 0; first < total; first += CHUNK) {
  await sleep(Math.max(0, started + ((first + CHUNK) * 1000) / FS - performance.now()));
  const data = Buffer.alloc(4 * CHUNK);
  for (let i = 0; i < CHUNK; i++) data.writeFloatLE(millivolts(first + i), 4 * i);
  // Nanoseconds since 1970 do not fit in a JavaScript number.
  const t_ns = BigInt(Date.now()) * 1_000_000n;
  const end = first + CHUNK >= total;
  const message = { v: 1, stream: "node", run, fs: FS, n_leads: 1, first, t_ns, data, end };
  await socket.send(encode(message, { useBigInt64: true }));
}
socket.close();

// Print a stream's beats until it ends: node subscriber.js [ENDPOINT] [STREAM]
import { decode } from "@msgpack/msgpack";
import { Subscriber } from "zeromq";

const [endpoint = "tcp://127.0.0.1:5556", stream = "node"] = process.argv.slice(2);
const socket = new Subscriber();
socket.connect(endpoint);
// The heartbeat is asked for last, so its arrival proves that no beat will be missed.
socket.subscribe(`peak/${stream}/`, `status/${stream}/`, "worker/");

let isReady = false;
let isLive = false;
for await (const [frame, body] of socket) {
  const topic = frame.toString();
  const event = decode(body, { useBigInt64: true });
  if (topic.startsWith("peak/")) {
    const rate = event.rr_ms ? Math.round(60000 / event.rr_ms) : "-";
    console.log(`sample ${event.sample} rate ${rate}${event.late ? " late" : ""}`);
  } else if (topic.startsWith("status/")) {
    // An earlier run may still be repeating "ended".
    if (event.state === "ended" && isLive) break;
    isLive = event.state !== "ended";
  } else if (!isReady) {
    isReady = true;
    console.error("subscribed");
  }
}
socket.close();

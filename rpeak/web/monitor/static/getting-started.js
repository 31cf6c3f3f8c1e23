// With no stream to show, say how to start one.

import { find, setText } from "/shared/dom.js";

/** @import {Overview} from "./protocol.js" */

const DEFAULT_SAMPLES = "tcp://127.0.0.1:5555";
const DEFAULT_EVENTS = "tcp://127.0.0.1:5556";

/**
 * @param {Overview} overview
 * @param {boolean} isConnected
 */
export function showGettingStarted(overview, isConnected) {
  const { source, samples_endpoint: samples, worker_is_up: hasWorker, streams } = overview;
  const panel = find("#getting-started", HTMLElement);
  panel.hidden = !isConnected || streams.some((status) => status.state !== "ended");
  const heading = hasWorker ? "The worker is waiting for a stream" : `No worker at ${source}`;
  setText(find("h2", HTMLElement, panel), heading);
  find("#start-worker", HTMLElement).hidden = hasWorker;
  const events = source === DEFAULT_EVENTS ? "" : ` --events ${source}`;
  setText(find("#start-worker code", HTMLElement), `rpeak worker${events}`);
  const to = hasWorker && samples && samples !== DEFAULT_SAMPLES ? ` --to ${samples}` : "";
  setText(find("#start-recording code", HTMLElement), `rpeak replay FILE${to}`);
  setText(find("#start-simulated code", HTMLElement), `rpeak replay simulated --loop${to}`);
}

// The words and figures around the chart.

import { element, find, setText } from "/shared/dom.js";
import { series } from "/shared/theme.js";
import { figure, lookOf, shortName, showHeartRate, showState } from "./states.js";

/** @import {RunHistory} from "./history.js" */
/** @import {Beat, Status} from "./protocol.js" */

const RECENT_BEATS = 30;

/**
 * @param {Status} status
 * @param {Status["detectors"]} detectors
 * @param {RunHistory} history
 */
export function showReadouts(status, detectors, history) {
  const { tone, isLive } = lookOf(status);
  showState(find("#stream-state", HTMLElement), find("#calibration", HTMLProgressElement), status);
  write("#stream-detail", status.detail);
  showHeartRate(find("#heart-rate", HTMLElement), status);
  write("#lost", String(status.lost_beats));
  write("#fs", status.fs ? `${Number(status.fs.toFixed(2))} Hz` : "–");
  write("#lag", figure(isLive ? status.lag_ms : null, 1, "ms"));
  find("#rate-panel", HTMLElement).dataset.tone = tone;
  const rows = detectors.map(({ name, state }, index) => {
    const heading = element("th", { scope: "row", title: name }, shortName(name));
    heading.style.color = `var(--${series(index)})`;
    const cells = isLive ? detectorCells(state, history.beatsOf(name)) : timingCells([]);
    return element("tr", {}, heading, ...cells);
  });
  const body = find("#detectors tbody", HTMLElement);
  const isSame = (/** @type {Node} */ row, /** @type {number} */ i) =>
    row.isEqualNode(body.children[i]);
  if (rows.length !== body.children.length || !rows.every(isSame)) body.replaceChildren(...rows);
}

/**
 * @param {string} state
 * @param {Beat[]} beats
 */
function detectorCells(state, beats) {
  if (state === "running") return timingCells(beats);
  const { words, tone } = lookOf({ state });
  return [element("td", { colspan: "2", "data-tone": tone }, words)];
}

/** @param {Beat[]} beats */
function timingCells(beats) {
  const timely = beats.slice(-RECENT_BEATS).filter((beat) => !beat.late);
  const delayMs = median(timely.map((beat) => 1000 * (beat.decided_s - beat.peak_s)));
  const latencyMs = median(timely.flatMap((beat) => beat.latency_ms ?? []));
  const latency = (latencyMs ?? 0) < 0 ? "clocks differ" : figure(latencyMs, 1, "ms");
  return [element("td", {}, figure(delayMs, 0, "ms")), element("td", {}, latency)];
}

/** @param {number[]} values */
function median(values) {
  return values.toSorted((a, b) => a - b).at(values.length >> 1);
}

/**
 * @param {string} selector
 * @param {string} text
 */
function write(selector, text) {
  setText(find(selector, HTMLElement), text);
}

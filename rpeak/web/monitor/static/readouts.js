// The words and figures around the chart.

import { element, find, setChildren, setText } from "/shared/dom.js";
import { series } from "/shared/theme.js";
import { figure, lookOf, shortName, showHeartRate, showQuality, showState } from "./states.js";

/** @import {RunHistory} from "./history.js" */
/** @import {Beat, Status} from "./protocol.js" */

const RECENT_BEATS = 30;
const SLOW_LINK_MS = 50;

/**
 * @param {Status} status
 * @param {Status["detectors"]} detectors
 * @param {RunHistory} history
 */
export function showReadouts(status, detectors, history) {
  const { tone, isLive } = lookOf(status);
  showState(find("#stream-state", HTMLElement), find("#calibration", HTMLProgressElement), status);
  showQuality(find("#stream-quality", HTMLElement), status);
  showLink(status, isLive);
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
  setChildren(find("#detectors tbody", HTMLElement), rows);
  const isLabelled = detectors.some(({ name }) => history.beatsOf(name).some((beat) => beat.label));
  find("#label-legend", HTMLElement).hidden = !isLabelled;
}

/**
 * @param {Status} status
 * @param {boolean} isLive
 */
function showLink({ measured_fs, jitter_ms, burst_ms, rate_ok, speed }, isLive) {
  write("#measured-fs", figure(isLive ? measured_fs : null, 2, "Hz"));
  find("#measured-fs", HTMLElement).dataset.tone = rate_ok ? "good" : "bad";
  write("#jitter", figure(isLive ? jitter_ms : null, 1, "ms"));
  write("#burst", figure(isLive ? burst_ms : null, 0, "ms"));
  const waitMs = (jitter_ms ?? 0) + (burst_ms ?? 0);
  let note = "";
  if ((speed ?? 1) !== 1) note = `A replay ${speed ? `at ${speed}× speed` : "without pacing"}.`;
  else if (waitMs > SLOW_LINK_MS) {
    note = `This link holds a beat back by up to ${waitMs.toFixed(0)} ms. A pulse due sooner may be skipped.`;
  }
  write("#link-note", note);
  find("#link-note", HTMLElement).hidden = !(isLive && note);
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

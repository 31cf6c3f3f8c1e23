// One row for each detector: where it put each R peak, and when it decided.

import { label } from "/shared/canvas.js";
import { color, series } from "/shared/theme.js";

/** @import {Box, Pen} from "/shared/canvas.js" */
/** @import {Scene} from "./chart.js" */
/** @import {Beat} from "./protocol.js" */
/** @import {Window} from "./signal.js" */

const SAME_BEAT_S = 0.15;
/** How long a detector may stay silent on another's beat before that counts as disagreeing. */
const PATIENCE_S = 1;
const LOOK_BACK_S = 1;
const LABEL_PX = 58;
const LABEL_INKS = new Map([
  ["N", "text"],
  ["S", "warn"],
  ["V", "bad"],
]);

/**
 * @param {Pen} pen
 * @param {Box} box
 * @param {Window} window
 * @param {Scene} scene
 * @param {number} index which of the scene's detectors
 */
export function drawBeatRow(pen, box, window, scene, index) {
  const { fromS, toS, xAt } = window;
  const y = box.top + box.height / 2;
  const ink = scene.isLive ? series(index) : "muted";
  const beats = scene.history.beatsBetween(scene.detectors[index].name, fromS - LOOK_BACK_S, toS);
  const misses = missedTimes(scene, index, window);
  const marksS = [...beats.map((beat) => beat.peak_s), ...misses];
  for (const beat of beats) {
    const nextX = xAt(Math.min(...marksS.filter((timeS) => timeS > beat.peak_s)));
    drawBeat(pen, beat, xAt, y, ink, nextX);
    const labelInk = (scene.isLive && LABEL_INKS.get(beat.label)) || "muted";
    pen.save();
    pen.font = `700 ${pen.font}`;
    label(pen, beat.label, xAt(beat.peak_s) - 7, y + 0.5, labelInk, "right");
    pen.restore();
  }
  for (const timeS of misses) drawCross(pen, xAt(timeS), y, scene.isLive ? "bad" : "muted");
}

/**
 * Thin lines that carry each detector's R peaks up through the signals.
 * @param {Pen} pen
 * @param {Box} box
 * @param {Window} window
 * @param {Scene} scene
 */
export function drawGuides(pen, box, { fromS, toS, xAt }, { history, detectors, isLive }) {
  pen.globalAlpha = 0.3;
  for (const [index, { name }] of [...detectors.entries()].reverse()) {
    pen.fillStyle = color(isLive ? series(index) : "muted");
    for (const beat of history.beatsBetween(name, fromS, toS)) {
      pen.fillRect(xAt(beat.peak_s) - 0.5, box.top, 1, box.height);
    }
  }
  pen.globalAlpha = 1;
}

/**
 * The times at which another detector found a beat and this one found none.
 * @param {Pick<Scene, "history" | "detectors">} scene
 * @param {number} index
 * @param {{fromS: number, toS: number}} window
 */
export function missedTimes({ history, detectors }, index, { fromS, toS }) {
  const { name, state } = detectors[index];
  const newestS = history.beatsOf(name).at(-1)?.peak_s ?? -Infinity;
  // A calibrating detector holds its beats back, so its silence says nothing yet.
  const waitedS = state === "calibrating" ? -Infinity : history.wave.endS - PATIENCE_S;
  const settledS = Math.min(toS, Math.max(newestS, waitedS));
  const own = history.beatsBetween(name, fromS - SAME_BEAT_S, toS + SAME_BEAT_S);
  const marked = own.map((beat) => beat.peak_s);
  for (const other of detectors) {
    for (const { peak_s } of history.beatsBetween(other.name, fromS, settledS)) {
      if (marked.every((timeS) => Math.abs(timeS - peak_s) > SAME_BEAT_S)) marked.push(peak_s);
    }
  }
  return marked.slice(own.length);
}

/**
 * @param {Pen} pen
 * @param {Beat} beat
 * @param {Window["xAt"]} xAt
 * @param {number} y
 * @param {string} ink
 * @param {number} nextX where the row's next mark begins
 */
function drawBeat(pen, beat, xAt, y, ink, nextX) {
  const peakX = xAt(beat.peak_s);
  const decidedX = xAt(beat.decided_s);
  pen.fillStyle = pen.strokeStyle = color(ink);
  pen.lineWidth = 1.5;
  pen.beginPath();
  pen.arc(peakX, y, 3.5, 0, 2 * Math.PI);
  if (beat.late) pen.stroke();
  else pen.fill();
  // Late beats share one far-off decision, and their joining lines would hide each other.
  if (!beat.late) pen.fillRect(peakX, y - 1, decidedX - peakX, 2);
  pen.fillRect(decidedX - 1, y - 8, 2, 16);
  const textX = (beat.late ? peakX : decidedX) + 7;
  const text = beat.late ? "late" : `${Math.round(1000 * (beat.decided_s - beat.peak_s))} ms`;
  if (textX + LABEL_PX < nextX) label(pen, text, textX, y + 0.5);
}

/**
 * @param {Pen} pen
 * @param {number} x
 * @param {number} y
 * @param {string} ink
 */
function drawCross(pen, x, y, ink) {
  pen.beginPath();
  for (const arm of [-4, 4]) {
    pen.moveTo(x - 4, y - arm);
    pen.lineTo(x + 4, y + arm);
  }
  pen.strokeStyle = color(ink);
  pen.lineWidth = 2;
  pen.stroke();
}

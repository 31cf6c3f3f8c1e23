// The heart rate, beat by beat.

import { curve, label, prepare, scale, ticks } from "/shared/canvas.js";
import { color } from "/shared/theme.js";

/** @import {Beat} from "./protocol.js" */

const SPANS_MIN = [1, 2, 5, 10];
const MARGIN_BPM = 8;
const GUTTER_PX = 28;
const AXIS_PX = 18;

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Beat[]} allBeats
 * @param {number} nowS
 * @param {boolean} isLive
 */
export function drawTrend(canvas, allBeats, nowS, isLive) {
  const { pen, width, height } = prepare(canvas);
  const knownS = nowS - (allBeats[0]?.peak_s ?? nowS);
  const spanMin = SPANS_MIN.find((minutes) => 60 * minutes >= knownS) ?? Math.max(...SPANS_MIN);
  const beats = allBeats.filter((beat) => beat.peak_s >= nowS - 60 * spanMin);
  const rates = beats.map((beat) => (beat.rr_ms ? 60_000 / beat.rr_ms : NaN));
  const known = rates.filter(Number.isFinite);
  const low = (known.length ? Math.min(...known) : 60) - MARGIN_BPM;
  const high = (known.length ? Math.max(...known) : 80) + MARGIN_BPM;
  const xAt = scale(nowS - 60 * spanMin, nowS, GUTTER_PX, width - 1);
  const yAt = scale(low, high, height - AXIS_PX, 6);
  for (const bpm of ticks(low, high, height / 26)) {
    label(pen, String(bpm), GUTTER_PX - 6, yAt(bpm), "muted", "right");
    pen.fillStyle = color("line");
    pen.fillRect(GUTTER_PX, Math.round(yAt(bpm)), width, 1);
  }
  label(pen, `−${spanMin} min`, GUTTER_PX, height - 6);
  label(pen, isLive ? "now" : "last data", width, height - 6, "muted", "right");
  const ink = isLive ? "accent" : "muted";
  curve(
    pen,
    beats.length,
    (i) => xAt(beats[i].peak_s),
    (i) => yAt(rates[i]),
    ink,
  );
}

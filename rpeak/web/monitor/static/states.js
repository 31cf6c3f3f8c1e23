// States, names and figures as the page words and colours them.

import { setText } from "/shared/dom.js";

/** @import {Status} from "./protocol.js" */

/**
 * @typedef {object} Look
 * @property {string} words
 * @property {"good" | "info" | "warn" | "bad" | "muted"} tone
 * @property {boolean} isLive false if samples are known not to arrive
 */

/** @type {Map<string, Look>} */
const LOOKS = new Map([
  ["running", { words: "Running", tone: "good", isLive: true }],
  ["calibrating", { words: "Calibrating", tone: "info", isLive: true }],
  ["gap", { words: "Gap", tone: "warn", isLive: true }],
  ["no_beats", { words: "No beats", tone: "bad", isLive: true }],
  ["stalled", { words: "Stalled", tone: "bad", isLive: false }],
  ["error", { words: "Error", tone: "bad", isLive: true }],
  ["lost", { words: "No contact", tone: "bad", isLive: false }],
  ["ended", { words: "Ended", tone: "muted", isLive: false }],
]);

/** @type {Look} */
const OVERLOADED = { words: "Overloaded", tone: "warn", isLive: true };

/**
 * @param {{state: string, overloaded?: boolean}} status
 * @returns {Look}
 */
export function lookOf({ state, overloaded }) {
  if (overloaded && state === "running") return OVERLOADED;
  return LOOKS.get(state) ?? { words: state, tone: "warn", isLive: false };
}

/** @param {Status} status */
export function isTrouble(status) {
  return ["bad", "warn"].includes(lookOf(status).tone);
}

/**
 * What is known of a stream once the monitor itself is out of reach.
 * @param {Status} status
 * @returns {Status}
 */
export function withoutContact(status) {
  if (status.state === "ended") return status;
  return { ...status, state: "lost", detail: "", heart_rate_bpm: null, lag_ms: null };
}

/**
 * @param {HTMLElement} badge
 * @param {HTMLProgressElement} bar
 * @param {Status} status
 */
export function showState(badge, bar, status) {
  const { words, tone } = lookOf(status);
  const progress = status.state === "calibrating" ? status.progress : null;
  setText(badge, progress === null ? words : `${words} ${Math.floor(100 * progress)}%`);
  badge.dataset.tone = tone;
  bar.hidden = progress === null;
  bar.value = progress ?? 0;
}

/**
 * @param {HTMLElement} target
 * @param {Status} status
 */
export function showHeartRate(target, { heart_rate_bpm: bpm }) {
  setText(target, figure(bpm, 0));
  target.classList.toggle("unknown", bpm === null);
}

/**
 * A plug-in named `module:Class` goes by its class.
 * @param {string} detector
 */
export function shortName(detector) {
  return detector.replace(/.*:/, "");
}

/**
 * @param {number | null | undefined} value
 * @param {number} places
 * @param {string} [unit]
 */
export function figure(value, places, unit) {
  if (value === null || value === undefined) return "–";
  return unit ? `${value.toFixed(places)} ${unit}` : value.toFixed(places);
}

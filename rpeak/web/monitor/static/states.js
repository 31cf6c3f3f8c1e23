// States, names and figures as the page words and colours them.

import { setText } from "/shared/dom.js";

/** @import {Status, Trigger} from "./protocol.js" */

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

/** @type {Map<string, Omit<Look, "isLive">>} */
const QUALITIES = new Map([
  ["good", { words: "Good signal", tone: "good" }],
  ["noisy", { words: "Noisy signal", tone: "warn" }],
  ["unusable", { words: "Unusable signal", tone: "bad" }],
]);

/** @type {Record<Trigger["state"], Omit<Look, "isLive">>} */
export const TRIGGER_LOOKS = {
  armed: { words: "Armed", tone: "good" },
  holding: { words: "Holding", tone: "warn" },
  stopped: { words: "Stopped", tone: "muted" },
  lost: { words: "No contact", tone: "bad" },
};

/**
 * A stream's state, or what is wrong with it although it runs.
 * @param {{state: string} & Partial<Status>} status
 * @returns {Look}
 */
export function lookOf({ state, overloaded, quality, clock_ok, rate_ok }) {
  const look = LOOKS.get(state) ?? { words: state, tone: "warn", isLive: false };
  if (!look.isLive || state === "error") return look;
  if (clock_ok === false) return { ...look, words: "Wrong clock", tone: "bad" };
  if (rate_ok === false) return { ...look, words: "Wrong rate", tone: "bad" };
  if (state !== "running") return look;
  if (quality === "unusable") return { ...look, ...QUALITIES.get(quality) };
  return overloaded ? { ...look, words: "Overloaded", tone: "warn" } : look;
}

/**
 * @param {HTMLElement} badge
 * @param {Omit<Look, "isLive"> | undefined} look without one, the badge is hidden
 */
export function showBadge(badge, look) {
  badge.hidden = !look;
  setText(badge, look?.words ?? "");
  badge.dataset.tone = look?.tone ?? "muted";
}

/**
 * The signal's quality, unless it is old news or the state's own badge says it.
 * @param {HTMLElement} badge
 * @param {Status} status
 */
export function showQuality(badge, status) {
  const [look, quality] = [lookOf(status), QUALITIES.get(status.quality)];
  showBadge(badge, look.isLive && look.words !== quality?.words ? quality : undefined);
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
  if (status.state === "ended") return { ...status, triggers: [] };
  /** @type {Trigger[]} */
  const triggers = status.triggers.map((trigger) => ({ ...trigger, state: "lost", why: "" }));
  return { ...status, state: "lost", detail: "", heart_rate_bpm: null, lag_ms: null, triggers };
}

/**
 * @param {HTMLElement} badge
 * @param {HTMLProgressElement} bar
 * @param {Status} status
 */
export function showState(badge, bar, status) {
  const { words, tone } = lookOf(status);
  const progress = words === LOOKS.get("calibrating")?.words ? status.progress : null;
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

// One stream in the overview.

import { prepare, scale } from "/shared/canvas.js";
import { element, setText } from "/shared/dom.js";
import { Follower, Playhead } from "./motion.js";
import { Signal } from "./signal.js";
import {
  lookOf,
  showBadge,
  showHeartRate,
  showQuality,
  showState,
  TRIGGER_LOOKS,
} from "./states.js";

/** @import {News, Status} from "./protocol.js" */

const PX_PER_S = 70;
const KEEP_S = 14;
const SMALLEST_SPAN_MV = 0.5;
const MARGIN_PX = 3;

export class Card {
  #canvas = element("canvas", { "aria-hidden": "true" });
  #badge = element("span", { class: "badge" });
  #quality = element("span", { class: "badge quality" });
  #trigger = element("span", { class: "badge trigger" });
  #progress = element("progress", { "aria-label": "Calibration" });
  #rate = element("b");
  #detail = element("p", { class: "detail" });
  #signal = new Signal(KEEP_S);
  #playhead = new Playhead();
  #low = new Follower();
  #high = new Follower();
  #run = "";

  /** @param {Status} status */
  constructor(status) {
    this.status = status;
    this.element = element(
      "a",
      { class: "card panel", href: `#${status.name}`, "data-stream": status.name },
      element("h2", { title: status.name }, status.name),
      element("p", { class: "badges" }, this.#badge, this.#quality, this.#trigger),
      element("p", { class: "rate" }, this.#rate, " bpm"),
      this.#canvas,
      this.#detail,
      this.#progress,
    );
  }

  /** @param {Status} status */
  show(status) {
    this.status = status;
    this.#startRun(status.run);
    this.element.dataset.tone = lookOf(status).tone;
    showState(this.#badge, this.#progress, status);
    showQuality(this.#quality, status);
    showBadge(this.#trigger, triggerLook(status));
    showHeartRate(this.#rate, status);
    setText(this.#detail, status.detail);
    this.#detail.title = status.detail;
    this.#detail.hidden = !this.#progress.hidden;
  }

  /** @param {News} news */
  take({ run, waves }) {
    this.#startRun(run);
    for (const block of waves) this.#signal.add(block);
    this.#playhead.arrive(this.#signal.endS);
  }

  /** Waves come only while the card is on screen, and old ones must not pass for live. */
  forgetWaves() {
    this.#signal = new Signal(KEEP_S);
    this.#playhead = new Playhead();
  }

  draw() {
    const { pen, width, height } = prepare(this.#canvas);
    const toS = this.#playhead.advance();
    const fromS = toS - width / PX_PER_S;
    const range = this.#signal.range([0], fromS, this.#signal.endS);
    if (!range) return;
    const spare = Math.max(0, SMALLEST_SPAN_MV - (range.high - range.low)) / 2;
    const low = Math.min(range.low, this.#low.follow(range.low - spare));
    const high = Math.max(range.high, this.#high.follow(range.high + spare));
    const window = { fromS, toS, xAt: scale(fromS, toS, 0, width) };
    const yAt = scale(low, high, height - MARGIN_PX, MARGIN_PX);
    const isLive = lookOf(this.status).isLive && !this.#playhead.isStarved;
    pen.globalAlpha = isLive ? 1 : 0.35;
    // Lines of one pixel are many times cheaper to draw, which counts with many cards.
    this.#signal.draw(pen, 0, window, yAt, isLive ? "signal" : "muted", height > 50 ? 1.4 : 1);
  }

  /** @param {string} run */
  #startRun(run) {
    if (run !== this.#run) this.forgetWaves();
    this.#run = run;
  }
}

/**
 * Of several triggers, one that can fire matters most.
 * @param {Status} status
 */
function triggerLook({ triggers }) {
  const trigger = triggers.find(({ state }) => state === "armed") ?? triggers.at(-1);
  const look = trigger && TRIGGER_LOOKS[trigger.state];
  return look && { ...look, words: `Trigger: ${look.words.toLowerCase()}` };
}

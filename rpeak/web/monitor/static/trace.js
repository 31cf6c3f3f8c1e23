// A detector's inner signals. The columns `lower` and `upper` are drawn as a band.

import { label, scale } from "/shared/canvas.js";
import { color, series } from "/shared/theme.js";
import { Follower } from "./motion.js";

/** @import {Box, Pen} from "/shared/canvas.js" */
/** @import {Trace} from "./history.js" */
/** @import {Signal, Window} from "./signal.js" */

const CAPTION_PX = 20;
const MARGIN_PX = 6;
const BAND = ["lower", "upper"];

export class TracePlot {
  #low = new Follower();
  #high = new Follower();

  /**
   * @param {Pen} pen
   * @param {Box} box
   * @param {Window} window
   * @param {Trace} trace
   * @param {number} index the detector's place, which picks its colour
   * @param {boolean} isLive
   */
  draw(pen, box, window, { names, signal }, index, isLive) {
    const columns = [...names.keys()];
    const edges = BAND.map((name) => names.indexOf(name)).filter((column) => column >= 0);
    const lines = columns.filter((column) => !edges.includes(column));
    const bandInk = isLive ? series(index) : "muted";
    const inks = lines.map((_, i) => (!isLive ? "muted" : i ? series(index + i - 1) : "text"));
    const range = signal.range(columns, window.fromS, window.toS + 0.5);
    if (range) {
      const low = Math.min(range.low, this.#low.follow(range.low));
      const high = Math.max(range.high, this.#high.follow(range.high));
      const yAt = scale(low, high, box.top + box.height - MARGIN_PX, box.top + CAPTION_PX);
      if (edges.length === 2) fillBand(pen, signal, edges, window, yAt, bandInk);
      for (const column of edges) signal.draw(pen, column, window, yAt, bandInk, 1);
      for (const [i, column] of lines.entries())
        signal.draw(pen, column, window, yAt, inks[i], 1.3);
    }
    const captions = lines.map((column, i) => [`— ${names[column]}`, inks[i]]);
    if (edges.length)
      captions.push([edges.length === 2 ? "▬ threshold band" : "— threshold", bandInk]);
    let x = box.left + 6;
    for (const [text, ink] of captions) {
      label(pen, text, x, box.top + CAPTION_PX / 2 + 1, ink);
      x += pen.measureText(text).width + 14;
    }
  }
}

/**
 * @param {Pen} pen
 * @param {Signal} signal
 * @param {number[]} edges the lower and the upper column
 * @param {Window} window
 * @param {(value: number) => number} yAt
 * @param {string} ink
 */
function fillBand(pen, signal, edges, { fromS, toS, xAt }, yAt, ink) {
  const [lower, upper] = edges.map((column) => {
    /** @type {[number, number][]} */
    const points = [];
    signal.forEach(column, fromS, toS, (timeS, value) => points.push([xAt(timeS), yAt(value)]));
    return points;
  });
  pen.beginPath();
  let start = 0;
  for (let i = 0; i <= lower.length; i++) {
    if (i < lower.length && Number.isFinite(lower[i][1] + upper[i][1])) continue;
    if (i > start) pen.moveTo(...lower[start]);
    for (const point of lower.slice(start, i)) pen.lineTo(...point);
    for (const point of upper.slice(start, i).reverse()) pen.lineTo(...point);
    start = i + 1;
  }
  pen.globalAlpha = 0.16;
  pen.fillStyle = color(ink);
  pen.fill();
  pen.globalAlpha = 1;
}

// Drawing that the pages share. All lengths are CSS pixels.

import { color } from "./theme.js";

/** @typedef {CanvasRenderingContext2D} Pen */
/** @typedef {{left: number, top: number, width: number, height: number}} Box */

const FONT = '11px system-ui, -apple-system, "Segoe UI", Roboto, Arial, sans-serif';
const FINEST_GRID_PX = 3;

/**
 * Clear a canvas and match it to its size on screen, which CSS must set.
 * @param {HTMLCanvasElement} canvas
 * @returns {{pen: Pen, width: number, height: number}}
 */
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [columns, rows] = [width, height].map((px) => Math.round(px * devicePixelRatio));
  if (canvas.width !== columns) canvas.width = columns;
  if (canvas.height !== rows) canvas.height = rows;
  const pen = /** @type {Pen} */ (canvas.getContext("2d"));
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = FONT;
  pen.lineJoin = "round";
  return { pen, width, height };
}

/**
 * The linear map that takes `from0` to `to0` and `from1` to `to1`.
 * @param {number} from0
 * @param {number} from1
 * @param {number} to0
 * @param {number} to1
 * @returns {(value: number) => number}
 */
export function scale(from0, from1, to0, to1) {
  const slope = (to1 - to0) / (from1 - from0 || 1);
  return (value) => to0 + (value - from0) * slope;
}

/**
 * Round values from `low` to `high`, at most about `count` of them.
 * @param {number} low
 * @param {number} high
 * @param {number} count
 */
export function ticks(low, high, count) {
  const rough = (high - low) / count;
  if (!(rough > 0 && Number.isFinite(rough))) return [];
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

/**
 * Draw a line through `count` points, broken wherever y is NaN.
 * @param {Pen} pen
 * @param {number} count
 * @param {(index: number) => number} xAt
 * @param {(index: number) => number} yAt
 * @param {string} colorName
 * @param {number} [width]
 */
export function curve(pen, count, xAt, yAt, colorName, width = 1.5) {
  pen.beginPath();
  let isDown = false;
  for (let i = 0; i < count; i++) {
    const y = yAt(i);
    const isPoint = Number.isFinite(y);
    if (isPoint && isDown) pen.lineTo(xAt(i), y);
    else if (isPoint) pen.moveTo(xAt(i), y);
    isDown = isPoint;
  }
  pen.strokeStyle = color(colorName);
  pen.lineWidth = width;
  pen.stroke();
}

/**
 * @param {Pen} pen
 * @param {string} text
 * @param {number} x
 * @param {number} y the middle of the text
 * @param {string} [colorName]
 * @param {CanvasTextAlign} [align]
 */
export function label(pen, text, x, y, colorName = "muted", align = "left") {
  pen.fillStyle = color(colorName);
  pen.textAlign = align;
  pen.textBaseline = "middle";
  pen.fillText(text, x, y);
}

/**
 * ECG paper: small squares of one "millimetre", large ones of five.
 * @param {Pen} pen
 * @param {Box} box
 * @param {number} mmPx the side of a small square
 * @param {number} [originX] where a heavy line falls; it may lie outside the box
 */
export function ecgPaper(pen, box, mmPx, originX = box.left) {
  if (mmPx >= FINEST_GRID_PX) grid(pen, box, mmPx, originX, "grid-minor");
  if (5 * mmPx >= FINEST_GRID_PX) grid(pen, box, 5 * mmPx, originX, "grid-major");
}

/**
 * Run `draw` with everything outside the box masked.
 * @param {Pen} pen
 * @param {Box} box
 * @param {() => void} draw
 */
export function clipped(pen, box, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  draw();
  pen.restore();
}

/**
 * @param {Pen} pen
 * @param {Box} box
 * @param {number} stepPx
 * @param {number} originX
 * @param {string} colorName
 */
function grid(pen, { left, top, width, height }, stepPx, originX, colorName) {
  const snap = (/** @type {number} */ px) => Math.round(px * devicePixelRatio) / devicePixelRatio;
  pen.fillStyle = color(colorName);
  const firstX = originX + Math.ceil((left - originX) / stepPx) * stepPx;
  for (let x = firstX; x < left + width; x += stepPx) pen.fillRect(snap(x), top, 1, height);
  for (let y = top; y <= top + height; y += stepPx) pen.fillRect(left, snap(y), width, 1);
}

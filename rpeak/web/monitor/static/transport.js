// Pause and scroll back: by button, slider, key, drag and wheel.

import { find, setText } from "/shared/dom.js";

const DRAG_THRESHOLD_PX = 4;
const LEAST_IN_VIEW_S = 2;
const SLIDER_SLACK_S = 0.05;

export class Transport {
  /** @type {number | null} the time at the right edge, while paused */
  #pausedAtS = null;
  #earliestS = 0;
  #liveS = 0;
  #pxPerS = 1;
  #button = find("#pause", HTMLButtonElement);
  #slider = find("#scroll", HTMLInputElement);

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.#button.addEventListener("click", () => this.toggle());
    this.#slider.addEventListener("input", () => this.#slide());
    canvas.addEventListener("pointerdown", (event) => this.#drag(canvas, event));
    canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
  }

  get isPaused() {
    return this.#pausedAtS !== null;
  }

  toggle() {
    this.#pausedAtS = this.isPaused ? null : this.#liveS;
  }

  resume() {
    this.#pausedAtS = null;
  }

  /** @param {number} byS */
  scroll(byS) {
    if (this.isPaused || byS < 0) this.#pauseAt((this.#pausedAtS ?? this.#liveS) + byS);
  }

  /**
   * Bring the controls up to date, and return the time to show at the right edge.
   * @param {number} oldestS the oldest signal that is still kept
   * @param {number} liveS
   * @param {number} pxPerS
   */
  position(oldestS, liveS, pxPerS) {
    this.#earliestS = oldestS + LEAST_IN_VIEW_S;
    this.#liveS = liveS;
    this.#pxPerS = pxPerS;
    // A long pause is pushed along as the signal behind it is forgotten.
    if (this.#pausedAtS !== null && this.#pausedAtS < oldestS) this.#pauseAt(oldestS);
    const toS = this.#pausedAtS ?? liveS;
    setText(this.#button, this.isPaused ? "Go live" : "Pause");
    this.#button.classList.toggle("primary", this.isPaused);
    this.#slider.min = String(Math.min(-1, Math.floor(this.#earliestS - liveS)));
    this.#slider.valueAsNumber = toS - liveS;
    return toS;
  }

  /** @param {number} timeS */
  #pauseAt(timeS) {
    this.#pausedAtS = Math.min(Math.max(timeS, this.#earliestS), this.#liveS);
  }

  #slide() {
    const backS = this.#slider.valueAsNumber;
    if (backS > -SLIDER_SLACK_S) this.resume();
    else this.#pauseAt(this.#liveS + backS);
  }

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {PointerEvent} start
   */
  #drag(canvas, start) {
    if (start.button !== 0) return;
    let lastX = start.clientX;
    canvas.setPointerCapture(start.pointerId);
    canvas.onpointermove = ({ clientX }) => {
      if (!this.isPaused && Math.abs(clientX - lastX) < DRAG_THRESHOLD_PX) return;
      this.scroll((lastX - clientX) / this.#pxPerS);
      lastX = clientX;
    };
    canvas.onlostpointercapture = () => {
      canvas.onpointermove = null;
    };
  }

  /** @param {WheelEvent} event */
  #wheel(event) {
    if (Math.abs(event.deltaX) <= Math.abs(event.deltaY)) return;
    event.preventDefault();
    this.scroll(event.deltaX / this.#pxPerS);
  }
}

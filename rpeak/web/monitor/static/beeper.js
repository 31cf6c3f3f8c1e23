// A short tone for each beat, off until asked for.

const PITCH_HZ = 880;
const LENGTH_S = 0.08;
const VOLUME = 0.2;
const SHORTEST_PAUSE_S = 0.15;

export class Beeper {
  /** @type {AudioContext | null} */
  #audio = null;
  #lastS = -Infinity;
  #button;

  /** @param {HTMLButtonElement} button */
  constructor(button) {
    this.#button = button;
    button.addEventListener("click", () => this.toggle());
  }

  toggle() {
    this.#audio?.close();
    this.#audio = this.#audio ? null : new AudioContext();
    this.#lastS = -Infinity;
    this.#button.setAttribute("aria-pressed", String(this.#audio !== null));
  }

  /** @param {number} inS seconds from now */
  beep(inS) {
    if (!this.#audio) return;
    const atS = this.#audio.currentTime + Math.max(0, inS);
    if (atS < this.#lastS + SHORTEST_PAUSE_S) return;
    this.#lastS = atS;
    const tone = new OscillatorNode(this.#audio, { frequency: PITCH_HZ });
    const envelope = new GainNode(this.#audio, { gain: 0 });
    envelope.gain.setValueAtTime(0, atS).linearRampToValueAtTime(VOLUME, atS + 0.005);
    envelope.gain.linearRampToValueAtTime(0, atS + LENGTH_S);
    tone.connect(envelope).connect(this.#audio.destination);
    tone.start(atS);
    tone.stop(atS + LENGTH_S);
  }
}

// The connection to the monitor. It comes back by itself, and knows when its news is old.

/** @import {Update, Wishes} from "./protocol.js" */

const CHECK_EVERY_MS = 500;
const STALE_S = 3;
const GIVE_UP_S = 10;
const CLOCK_DRIFT = 0.001;

const nowS = () => performance.now() / 1000;

export class Link {
  /** @type {WebSocket | null} */
  #socket = null;
  #wishes = "{}";
  /** When the newest update was sent, on our clock. */
  #sentAtS = nowS();
  /** Our clock minus the server's, as the quickest update showed it. */
  #offsetS = Infinity;
  #isLost = false;
  #onUpdate;
  #onLost;

  /**
   * @param {(update: Update) => void} onUpdate
   * @param {() => void} onLost called once when fresh updates stop
   */
  constructor(onUpdate, onLost) {
    this.#onUpdate = onUpdate;
    this.#onLost = onLost;
    this.#connect();
    setInterval(() => this.#check(), CHECK_EVERY_MS);
  }

  /** @param {Wishes} wishes */
  watch(wishes) {
    const text = JSON.stringify(wishes);
    if (text === this.#wishes) return;
    this.#wishes = text;
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(text);
  }

  #connect() {
    const url = new URL(`/live${location.search}`, location.href.replace(/^http/, "ws"));
    const socket = new WebSocket(url);
    socket.onopen = () => socket.send(this.#wishes);
    socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    socket.onclose = () => this.#drop();
    this.#socket = socket;
    this.#sentAtS = nowS();
    this.#offsetS = Infinity;
  }

  /** @param {Update} update */
  #receive(update) {
    const drift = CLOCK_DRIFT * Math.max(0, nowS() - this.#sentAtS);
    this.#offsetS = Math.min(this.#offsetS + drift, nowS() - update.clock_s);
    this.#sentAtS = update.clock_s + this.#offsetS;
    if (nowS() - this.#sentAtS > STALE_S) {
      // A fresh connection skips whatever else is queued.
      this.#drop();
      return;
    }
    this.#isLost = false;
    this.#onUpdate(update);
  }

  #check() {
    const ageS = nowS() - this.#sentAtS;
    if (!this.#socket) this.#connect();
    else if (ageS > GIVE_UP_S) this.#drop();
    else if (ageS > STALE_S) this.#reportLoss();
  }

  #drop() {
    if (this.#socket) {
      this.#socket.onclose = this.#socket.onmessage = null;
      this.#socket.close();
    }
    this.#socket = null;
    this.#reportLoss();
  }

  #reportLoss() {
    if (!this.#isLost) this.#onLost();
    this.#isLost = true;
  }
}

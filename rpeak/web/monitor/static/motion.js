// Smooth movement from data that comes in bursts.

const SHORTEST_LAG_S = 0.17;
const LONGEST_LAG_S = 1;
const LAG_IN_BURSTS = 1.5;
const JUMP_S = 5;
const STARVED_MS = 2500;
const SETTLE_S = 0.6;

/** A value that eases towards its target, at a pace that does not depend on the frame rate. */
export class Follower {
  value = NaN;
  #movedAtMs = 0;

  /**
   * @param {number} target
   * @param {number} [lagS]
   */
  follow(target, lagS = SETTLE_S) {
    const nowMs = performance.now();
    const share = 1 - Math.exp((this.#movedAtMs - nowMs) / 1000 / lagS);
    this.#movedAtMs = nowMs;
    this.value = Number.isNaN(this.value) ? target : this.value + (target - this.value) * share;
    return this.value;
  }
}

/**
 * The signal time at a chart's right edge. It trails the newest sample through two followers,
 * so it moves evenly at any replay speed, and stops when the samples stop.
 */
export class Playhead {
  #rough = new Follower();
  #smooth = new Follower();
  #newestS = 0;
  #arrivedAtMs = performance.now();
  #burstS = 0.1;

  /** Whether samples have stopped coming, whatever the stream's status says. */
  get isStarved() {
    return performance.now() - this.#arrivedAtMs > STARVED_MS;
  }

  /** @param {number} newestS */
  arrive(newestS) {
    if (newestS === this.#newestS) return;
    const nowMs = performance.now();
    const intervalS = Math.min((nowMs - this.#arrivedAtMs) / 1000, LONGEST_LAG_S);
    if (Math.abs(newestS - this.#newestS) > JUMP_S || this.#newestS === 0) {
      this.#rough.value = this.#smooth.value = newestS;
    } else {
      this.advance();
      this.#burstS += (intervalS - this.#burstS) / 10;
    }
    this.#newestS = newestS;
    this.#arrivedAtMs = nowMs;
  }

  /** Move on to this instant, and return the signal time. */
  advance() {
    const lagS = Math.min(Math.max(LAG_IN_BURSTS * this.#burstS, SHORTEST_LAG_S), LONGEST_LAG_S);
    return this.#smooth.follow(this.#rough.follow(this.#newestS, lagS), lagS);
  }
}

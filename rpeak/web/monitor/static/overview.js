// All streams at a glance, trouble first.

import { element, find, setText } from "/shared/dom.js";
import { Card } from "./card.js";
import { showGettingStarted } from "./getting-started.js";
import { lookOf } from "./states.js";

/** @import {News, Overview, Status} from "./protocol.js" */

const DRAWS_PER_FRAME = 10;
const SEVERAL = 7;
const MANY = 25;
const TONE_RANKS = { bad: 0, warn: 1, info: 2, good: 2, muted: 3 };
const naturally = new Intl.Collator("en", { numeric: true }).compare;

export class OverviewPage {
  element = find("#overview", HTMLElement);
  #bar = find("#overview-bar", HTMLElement);
  #grid = find("#cards", HTMLElement);
  #tally = find("#tally", HTMLElement);
  #filter = find("#filter", HTMLInputElement);
  /** @type {Map<string, Card>} */
  #cards = new Map();
  /** @type {Set<Card>} the cards on screen, next to be drawn first */
  #onScreen = new Set();
  #observer;

  /** @param {() => void} onScroll called when other cards have come on screen */
  constructor(onScroll) {
    this.#observer = new IntersectionObserver(
      (entries) => {
        for (const entry of entries) this.#noteVisibility(entry);
        onScroll();
      },
      { rootMargin: "100px" },
    );
    this.#filter.addEventListener("input", () => this.#applyFilter());
  }

  get namesOnScreen() {
    return [...this.#onScreen].map((card) => card.status.name).sort();
  }

  /**
   * @param {Overview} overview
   * @param {boolean} isConnected
   */
  show(overview, isConnected) {
    const streams = overview.streams.toSorted(troubleFirst);
    showGettingStarted(overview, isConnected);
    this.#bar.hidden = streams.length === 0;
    const plural = streams.length === 1 ? "" : "s";
    setText(find("h1", HTMLElement, this.#bar), `${streams.length} stream${plural}`);
    this.#grid.classList.toggle("several", streams.length >= SEVERAL);
    this.#grid.classList.toggle("many", streams.length >= MANY);
    this.#showTally(streams);
    this.#removeAllBut(new Set(streams.map((status) => status.name)));
    this.#arrange(streams.map((status) => this.#showCard(status)));
    this.#applyFilter();
  }

  /** @param {News} news */
  take(news) {
    this.#cards.get(news.name)?.take(news);
  }

  /** Cards take turns, so that a frame costs the same however many there are. */
  draw() {
    for (const card of [...this.#onScreen].slice(0, DRAWS_PER_FRAME)) {
      card.draw();
      this.#onScreen.delete(card);
      this.#onScreen.add(card);
    }
  }

  /** @param {string} name */
  focus(name) {
    this.#cards.get(name)?.element.focus();
  }

  /** @param {Status} status */
  #showCard(status) {
    let card = this.#cards.get(status.name);
    if (!card) {
      card = new Card(status);
      this.#cards.set(status.name, card);
      this.#observer.observe(card.element);
    }
    card.show(status);
    return card.element;
  }

  /** @param {Set<string>} names */
  #removeAllBut(names) {
    for (const [name, card] of this.#cards) {
      if (names.has(name)) continue;
      this.#observer.unobserve(card.element);
      card.element.remove();
      this.#cards.delete(name);
      this.#onScreen.delete(card);
    }
  }

  /** @param {HTMLElement[]} elements */
  #arrange(elements) {
    if (elements.every((each, i) => each === this.#grid.children[i])) return;
    const focused = elements.find((each) => each === document.activeElement);
    this.#grid.append(...elements);
    focused?.focus({ preventScroll: true });
  }

  /** @param {Status[]} streams */
  #showTally(streams) {
    const looks = streams.map(lookOf);
    const kinds = new Map(looks.map(({ words, tone }) => [words, tone]));
    const badges = [...kinds].map(([words, tone]) => {
      const count = looks.filter((look) => look.words === words).length;
      const text = `${count} ${words.toLowerCase()}`;
      return element("span", { class: "badge", "data-tone": tone }, text);
    });
    const text = badges.map((badge) => badge.textContent).join("");
    if (text !== this.#tally.textContent) this.#tally.replaceChildren(...badges);
  }

  #applyFilter() {
    const part = this.#filter.value.trim().toLowerCase();
    for (const [name, card] of this.#cards)
      card.element.hidden = !name.toLowerCase().includes(part);
  }

  /** @param {IntersectionObserverEntry} entry */
  #noteVisibility({ target, isIntersecting }) {
    const card = this.#cards.get(target.getAttribute("data-stream") ?? "");
    if (!card) return;
    if (isIntersecting) {
      this.#onScreen.add(card);
    } else {
      this.#onScreen.delete(card);
      card.forgetWaves();
    }
  }
}

/**
 * @param {Status} a
 * @param {Status} b
 */
function troubleFirst(a, b) {
  return TONE_RANKS[lookOf(a).tone] - TONE_RANKS[lookOf(b).tone] || naturally(a.name, b.name);
}

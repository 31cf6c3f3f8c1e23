// Which leads the chart shows.

import { element } from "/shared/dom.js";

/** @import {Status} from "./protocol.js" */

const STANDARD = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"];
const AT_FIRST = ["V1", "V5"];
const ALL_UP_TO = 3;

export class LeadPicker {
  /** @type {string[]} */
  #names = [];
  /** @type {Set<number>} */
  #columns = new Set();
  #group;

  /** @param {HTMLElement} group */
  constructor(group) {
    this.#group = group;
  }

  get chosen() {
    const leads = this.#names.map((name, column) => ({ name, column }));
    return leads.filter(({ column }) => this.#columns.has(column));
  }

  /**
   * The choice stands for as long as the leads are the same, even across streams.
   * @param {Status} status
   */
  offer({ leads, preview_lead: previewLead }) {
    const names = leads.map(properName);
    if (JSON.stringify(names) === JSON.stringify(this.#names)) return;
    this.#names = names;
    this.#columns = new Set(
      [...names.keys()].filter(
        (i) => names.length <= ALL_UP_TO || i === previewLead || AT_FIRST.includes(names[i]),
      ),
    );
    this.#group.replaceChildren(...names.map((name, column) => this.#button(name, column)));
  }

  /**
   * @param {string} name
   * @param {number} column
   */
  #button(name, column) {
    const button = element("button", { type: "button" }, name);
    const show = () => button.setAttribute("aria-pressed", String(this.#columns.has(column)));
    button.addEventListener("click", () => {
      if (!this.#columns.delete(column)) this.#columns.add(column);
      show();
    });
    show();
    return button;
  }
}

/** @param {string} name */
function properName(name) {
  return STANDARD.find((standard) => standard.toLowerCase() === name.toLowerCase()) ?? name;
}

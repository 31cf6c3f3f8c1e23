// Join the connection to the two views. The address's fragment names the stream on show.

import { find, setText } from "/shared/dom.js";
import { setUpTheme } from "/shared/theme.js";
import { Link } from "./link.js";
import { OverviewPage } from "./overview.js";
import { isTrouble, withoutContact } from "./states.js";
import { StreamPage } from "./stream.js";

/** @import {Overview, Update} from "./protocol.js" */

const STREAM_FRAGMENT = /^#([A-Za-z0-9._-]{1,64})$/;

/** @type {Overview} */
let overview = { source: "", samples_endpoint: null, worker_is_up: false, streams: [] };
/** @type {"connecting" | "connected" | "lost"} */
let contact = "connecting";

const overviewPage = new OverviewPage(askForWaves);
const streamPage = new StreamPage();
const link = new Link(takeUpdate, loseContact);

/** @param {Update} update */
function takeUpdate(update) {
  if (update.overview) {
    overview = update.overview;
    contact = "connected";
    show();
  }
  for (const news of update.previews ?? []) overviewPage.take(news);
  for (const news of update.shown ?? []) streamPage.take(news);
}

function loseContact() {
  overview = { ...overview, streams: overview.streams.map(withoutContact) };
  contact = "lost";
  show();
}

function show() {
  showConnection();
  if (streamPage.name) streamPage.show(overview);
  else overviewPage.show(overview, contact === "connected");
  const troubled = overview.streams.filter(isTrouble).length;
  const title = [troubled && `${troubled} in trouble`, streamPage.name, "rpeak monitor"];
  document.title = title.filter(Boolean).join(" · ");
}

function showConnection() {
  const { words, tone, outage } = describeConnection();
  const badge = find("#connection", HTMLElement);
  setText(badge, words);
  badge.dataset.tone = tone;
  const notice = find("#outage", HTMLElement);
  notice.hidden = !outage;
  setText(notice, outage ? `${outage} Nothing here is live. Reconnecting…` : "");
  setText(find("#source", HTMLElement), overview.source);
}

function describeConnection() {
  if (contact === "connecting") return { words: "Connecting", tone: "muted" };
  if (contact === "lost") {
    return { words: "Disconnected", tone: "bad", outage: "The monitor does not answer." };
  }
  if (overview.worker_is_up) return { words: "Connected", tone: "good" };
  const wasLive = overview.streams.some(({ state }) => state !== "ended");
  const outage = wasLive ? `The worker at ${overview.source} does not answer.` : "";
  return { words: "No worker", tone: wasLive ? "bad" : "warn", outage };
}

/** A hidden overview needs no waves. A hidden stream does, to beep and to scroll back. */
function askForWaves() {
  if (streamPage.name) link.watch({ stream: streamPage.name });
  else link.watch({ previews: document.hidden ? [] : overviewPage.namesOnScreen });
}

function route() {
  const previous = streamPage.name;
  const name = STREAM_FRAGMENT.exec(location.hash)?.[1] ?? "";
  streamPage.open(name);
  streamPage.element.hidden = !name;
  overviewPage.element.hidden = Boolean(name);
  askForWaves();
  show();
  if (name) find("#stream-name", HTMLElement).focus();
  else overviewPage.focus(previous);
}

function animate() {
  requestAnimationFrame(animate);
  (streamPage.name ? streamPage : overviewPage).draw();
}

setUpTheme(find("#theme", HTMLButtonElement), show);
addEventListener("hashchange", route);
document.addEventListener("visibilitychange", askForWaves);
route();
animate();

// Follows the command that serves this page, and passes its news to the panels.

import "./keyboard.js";
import { fetchLive } from "./api.js";
import { addSamples } from "./charts.js";
import { addEvents } from "./feed.js";
import { sentence } from "./format.js";
import { showChosenKey } from "./graph.js";
import { searchAgain, showKeys } from "./keys.js";
import { showCondition, showServer } from "./server.js";

const POLL_PAUSE = 500;

let lastSample = 0;
let lastEvent = 0;
let away = false;

async function poll() {
  const { server, samples, events } = await fetchLive(lastSample, lastEvent);
  lastEvent = events.at(-1)?.number ?? lastEvent;
  addEvents(events);
  const latest = samples.at(-1);
  if (!latest) return;
  lastSample = latest.number;
  addSamples(samples);
  if (latest.stats) {
    showServer(server, latest.stats);
    if (away) searchAgain();
  } else {
    showCondition("server away", "bad", `${sentence(latest.error)} This page keeps trying.`);
  }
  away = !latest.stats;
}

addEventListener("hashchange", () => {
  showChosenKey();
  showKeys();
});
showChosenKey();

while (true) {
  await poll().catch((error) => showCondition("stopped", "bad", sentence(error)));
  await new Promise((resolve) => setTimeout(resolve, POLL_PAUSE));
}

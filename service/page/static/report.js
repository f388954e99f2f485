/** The report, in a frame that runs no script, and the requests that made it. */

import { send } from "./api.js";
import { byId, download, make, typed } from "./dom.js";
import { script } from "./scripts.js";

/** @typedef {import("./api.js").Call} Call */

const frame = typed("report", HTMLIFrameElement);
const language = typed("language", HTMLSelectElement);
const loaded = new Promise((done) =>
  document.readyState === "complete" ? done(null) : addEventListener("load", done),
);
/** @type {Call[]} */
let requests = [];
let followsSettings = false;
let changes = 0;

/**
 * @param {Call} call
 * @param {Call[]} before the requests that led to it
 * @param {HTMLElement[]} reading how its data were read, which the analysis does not know
 */
export async function showReport(call, before = [], reading = []) {
  const asked = changes;
  const page = await (await send(call)).text();
  await loaded;
  const root = frame.contentDocument?.documentElement;
  // The service wrote this markup, and escaped every user's text in it.
  if (root) root.innerHTML = page;
  if (reading.length)
    root?.querySelector("section")?.after(make("section", {}, make("h2", {}, "The data, as read"), ...reading));
  for (const id of ["report", "print-report", "save-report"]) byId(id).hidden = false;
  frame.contentWindow?.scrollTo(0, 0);
  byId("no-report").hidden = true;
  followsSettings = Boolean(call.json);
  frame.classList.remove("stale");
  byId("notice").textContent = followsSettings
    ? ""
    : "This report is of the simulation as it was started, whatever the form says now.";
  if (changes !== asked) markStale();
  showRequests([...before, call]);
  byId("result-heading").focus();
}

/** @param {Call[]} calls */
export function showRequests(calls) {
  requests = calls;
  byId("script").hidden = false;
  writeScript();
}

/** So that nobody takes an old report for that of the new data. */
export function markStale() {
  changes += 1;
  if (!followsSettings) return;
  frame.classList.add("stale");
  byId("notice").textContent = "The data or the settings have changed since this report was made.";
}

function writeScript() {
  if (byId("script").hasAttribute("open"))
    typed("script-text", HTMLTextAreaElement).value = script(language.value, requests);
}

language.onchange = byId("script").ontoggle = writeScript;
byId("print-report").onclick = () => frame.contentWindow?.print();
byId("save-report").onclick = () => {
  const page = `<!doctype html>\n${frame.contentDocument?.documentElement.outerHTML}`;
  download(new Blob([page], { type: "text/html" }), "report.html");
};

/** The report, in a frame that runs no script, and the requests that made it. */

import { send } from "./api.js";
import { byId, download, typed } from "./dom.js";
import { script } from "./scripts.js";

/** @typedef {import("./api.js").Call} Call */

const frame = typed("report", HTMLIFrameElement);
const language = typed("language", HTMLSelectElement);
const loaded = new Promise((done) =>
  document.readyState === "complete" ? done(null) : addEventListener("load", done),
);
let page = "";
/** @type {Call[]} */
let requests = [];
let followsSettings = false;

/** @param {Call} call @param {Call[]} before the requests that led to it */
export async function showReport(call, before = []) {
  page = await (await send(call)).text();
  await loaded;
  // The service wrote this markup, and escaped every user's text in it.
  if (frame.contentDocument) frame.contentDocument.documentElement.innerHTML = page;
  frame.classList.remove("stale");
  for (const id of ["report", "print-report", "save-report"]) byId(id).hidden = false;
  frame.contentWindow?.scrollTo(0, 0);
  byId("no-report").hidden = true;
  followsSettings = Boolean(call.json);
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
  if (!followsSettings) return;
  frame.classList.add("stale");
  byId("status").textContent = "The data or the settings have changed since this report was made.";
}

function writeScript() {
  if (byId("script").hasAttribute("open"))
    typed("script-text", HTMLTextAreaElement).value = script(language.value, requests);
}

language.onchange = byId("script").ontoggle = writeScript;
byId("print-report").onclick = () => frame.contentWindow?.print();
byId("save-report").onclick = () => download(new Blob([page], { type: "text/html" }), "report.html");

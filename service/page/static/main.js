/** The page as a whole: which parts show, the key, and the settings file. */

import { datasets, leaveExample, loadSettings } from "./analyse.js";
import { access, ask } from "./api.js";
import { all, byId, download, typed } from "./dom.js";
import { refreshJobs } from "./jobs.js";
import { curves, models, targets } from "./lists.js";
import { drawShapes } from "./plan.js";
import { attempt, clearErrors } from "./problems.js";
import { markStale } from "./report.js";
import { form, text, toFile } from "./settings.js";
import { dropStaleWeight, forgetCarriedWeight } from "./weight.js";

let task = "analyse";

function showParts() {
  const screen = task === "plan" ? task : text("kind");
  for (const part of all("[data-for]")) part.hidden = !part.dataset.for?.split(" ").includes(screen);
  for (const part of all("[data-endpoint]")) part.hidden = part.dataset.endpoint !== text("endpoint");
  for (const tab of all("[data-task]")) tab.ariaPressed = String(tab.dataset.task === task);
  if (text("curves") !== "standard" && !curves.entries.length) {
    curves.entries.push({ name: "emax" });
    curves.draw();
  }
  byId("plan-unused").hidden = screen !== "fit" || !text("n2");
  byId("curve-list").hidden = text("curves") === "standard";
  byId("add-curve").hidden = text("curves") !== "own";
  all("fieldset", byId("curve-list")).forEach((group, index) => {
    group.hidden = text("curves") === "one" && index > 0;
  });
  if (task === "plan") drawShapes();
}

async function connect() {
  models.splice(0, models.length, ...(await ask({ path: "models" })).models);
  byId("key-form").hidden = true;
  curves.draw();
  for (const dataset of datasets.filter((each) => each.file && !each.answer)) dataset.read();
  if (task === "plan") await refreshJobs();
}

form.onchange = () => {
  showParts();
  dropStaleWeight();
  markStale();
};
for (const tab of all("[data-task]")) {
  tab.onclick = () => {
    task = tab.dataset.task ?? task;
    if (task === "plan") leaveExample();
    clearErrors();
    showParts();
    dropStaleWeight();
    if (task === "plan") refreshJobs();
  };
}
byId("add-curve").onclick = () => curves.add({ name: "linear" });
byId("add-target").onclick = () => targets.add({ kind: "effect" });

access.onRefused = () => {
  byId("key-form").hidden = false;
};
byId("key-form").onsubmit = (event) => {
  event.preventDefault();
  const input = typed("key", HTMLInputElement);
  access.key = input.value.trim().replace(/[^!-~]/g, "?"); // a header can hold nothing else
  input.value = "";
  attempt("Checking the key…", connect);
};

const settingsFile = typed("settings-file", HTMLInputElement);
byId("save-settings").onclick = () => download(toFile(), "midcourse-settings.json");
byId("load-settings").onclick = () => settingsFile.click();
settingsFile.onchange = () =>
  attempt("Loading the settings…", async () => {
    const [file] = settingsFile.files ?? [];
    if (!file) return;
    await loadSettings(file).finally(() => {
      settingsFile.value = "";
    });
    forgetCarriedWeight();
    form.dispatchEvent(new Event("change"));
    byId("status").textContent = `The settings of ${file.name} are loaded.`;
  });

// A file that misses its box would otherwise replace the page, with all that was entered.
for (const name of ["dragover", "drop"]) addEventListener(name, (event) => event.preventDefault());

showParts();
attempt("Connecting…", connect);

/** From the data to a report. */

import { Problem } from "./api.js";
import { Dataset } from "./dataset.js";
import { all, byId, typed } from "./dom.js";
import { EXAMPLES } from "./examples.js";
import { number, pairs } from "./numbers.js";
import { attempt, clearErrors } from "./problems.js";
import { armsOf } from "./reading.js";
import { showReport } from "./report.js";
import {
  commonFields,
  current,
  field,
  form,
  fromFile,
  isUsersOwn,
  plan,
  restore,
  suggest,
  targetFields,
  text,
} from "./settings.js";

/** @typedef {import("./api.js").Json} Json */

const LONGEST_UNIT = 20; // that a request takes

const first = new Dataset("data-first", "", afterReading);
const second = new Dataset("data-second", " of stage 2 alone", afterReading);
const pending = new Dataset("data-pending", " of the pending patients", afterReading);
export const datasets = [first, second, pending];

const pendingCounts = typed("pending", HTMLInputElement);
/** The user's settings, while an example's stand in their place. @type {Json | undefined} */
let setAside;

/** What the data settle is filled in, where the user can see it and change it. @param {Dataset} dataset */
function afterReading(dataset) {
  // A column of 0 and 1 can be read either way.
  const binary = text("endpoint") === "binary" && (dataset !== first || isUsersOwn("endpoint"));
  if (binary && dataset.answer?.read.endpoint === "normal") return readAs(dataset);
  clearErrors();
  const stages = first.answer?.stages ?? [];
  byId("second-stage").hidden = stages.length > 1;
  byId("pending-count").textContent = pending.answer ? `: ${pending.answer.read.patients} are loaded` : "";
  if (pending.file) byId("data-pending").closest("details")?.setAttribute("open", "");
  if (dataset === first && first.answer) {
    if (stages.length > 1) field("kind").value = "final";
    if (!binary) suggest("endpoint", first.answer.read.endpoint, true);
    suggest("doses", [...new Set(armsOf(stages[0]).map((arm) => arm.dose))].join(", "));
  }
  form.dispatchEvent(new Event("change"));
}

/** @param {Dataset} dataset */
function readAs(dataset) {
  dataset.parameters.set("endpoint", text("endpoint"));
  dataset.read();
}

function followEndpoint() {
  datasets.filter((each) => each.file && each.answer?.read.endpoint !== text("endpoint")).forEach(readAs);
}

field("endpoint").addEventListener("change", followEndpoint);

/** An example's doses and plan must not outlive it. */
export function leaveExample() {
  if (!setAside) return;
  restore(setAside);
  field("kind").value = setAside.kind;
  setAside = undefined;
  first.open(undefined);
}

for (const dataset of datasets) dataset.onOwnData = leaveExample;

/** @param {File} file */
export async function loadSettings(file) {
  await fromFile(file);
  if (setAside) first.open(undefined);
  setAside = undefined;
  followEndpoint();
}

function pendingArms() {
  const arms = pairs(pendingCounts.value).map(([dose, n]) => ({ dose: number(dose), n: number(n) }));
  if (arms.some((arm) => typeof arm.dose !== "number" || !Number.isInteger(arm.n)))
    throw Problem.at("/pending", "Give each dose with its patients, and commas between, as in 0=6, 10=5.");
  return arms;
}

/** @param {Dataset} dataset @param {string} pointer @param {number} most @returns {Json[]} */
function stagesOf(dataset, pointer, most) {
  if (!dataset.answer)
    throw Problem.at(pointer, dataset.file ? "Settle how this file is read first." : "Give the data first.");
  if (dataset.answer.stages.length > most) {
    const cure = "Choose another analysis, keep fewer rows, or give `none` as the column of stages to pool them.";
    throw Problem.at(
      pointer,
      `These data have ${dataset.answer.stages.length} stages, and this analysis takes ${most}. ${cure}`,
    );
  }
  return dataset.answer.stages;
}

/** By the kind of analysis: the fields of its data. @type {Record<string, () => Json>} */
const DATA = {
  fit: () => ({ data: stagesOf(first, "/data", 1)[0] }),
  interim: () => ({
    stage1: stagesOf(first, "/stage1", 1)[0],
    pending: pendingArms(),
  }),
  final: () => {
    const [stage1, stage2] = stagesOf(first, "/stage1", 2);
    return {
      stage1,
      stage2: stage2 ?? stagesOf(second, "/stage2", 1)[0],
      pending_data: pending.file && stagesOf(pending, "/pending_data", 1)[0],
      stage_effect: field("stage_effect").checked || undefined,
    };
  },
};

async function analyse() {
  const kind = text("kind");
  const data = DATA[kind]?.();
  const { guess, ...common } = commonFields();
  const variance = field("by_arm").checked ? "by_arm" : undefined;
  const settings = { ...common, variance, ...targetFields(), plan: kind === "fit" ? undefined : plan(guess) };
  const used = (kind === "final" ? datasets : [first]).filter((each) => each.answer && !each.shown.closest("[hidden]"));
  const units = new Set(used.map((each) => each.answer?.read.dose_unit).filter(Boolean));
  if (units.size > 1)
    throw Problem.at("/stage1", `The doses are in ${[...units].join(" and in ")}. Bring them to one unit.`);
  const unit = [...units].find((each) => each.length <= LONGEST_UNIT);
  const json = { ...settings, dose_unit: unit, ...data };
  const [imports, reading] = [used.map((each) => each.call), used.flatMap((each) => each.account)];
  await showReport({ path: `${kind}/report`, json }, imports, reading);
}

byId("analyse").onclick = (event) => {
  event.preventDefault();
  if (!byId("analyse").closest("[hidden]")) attempt("Analysing…", analyse);
};

for (const each of all("[data-example]")) {
  const example = EXAMPLES[each.dataset.example ?? ""];
  if (!example) continue;
  each.onclick = () =>
    attempt("Loading the example…", async () => {
      setAside ??= { ...current(), kind: text("kind") };
      restore(example);
      pendingCounts.value = "";
      field("kind").value = example.kind;
      await Promise.all(datasets.map((each) => each.remove()));
      await first.open(new File([example.table.join("\n")], "example.csv"));
    });
}

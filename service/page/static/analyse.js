/** From the data to a report. */

import { Problem } from "./api.js";
import { Dataset } from "./dataset.js";
import { all, byId, typed } from "./dom.js";
import { EXAMPLES } from "./examples.js";
import { number, pairs } from "./numbers.js";
import { attempt, clearErrors } from "./problems.js";
import { armsOf } from "./reading.js";
import { showReport } from "./report.js";
import { commonFields, field, form, plan, restore, targetFields, text } from "./settings.js";

/** @typedef {import("./api.js").Json} Json */

const first = new Dataset("data-first", "", afterReading);
const second = new Dataset("data-second", " of stage 2", afterReading);
const pending = new Dataset("data-pending", " of the pending patients", afterReading);
export const datasets = [first, second, pending];

/** What the data settle is filled in, where the user can see it and change it. @param {Dataset} dataset */
function afterReading(dataset) {
  // The settings say that the response is binary, and a column of 0 and 1 can be read either way.
  if (text("endpoint") === "binary" && dataset.answer?.read.endpoint === "normal") return readAs(dataset);
  clearErrors();
  const stages = first.answer?.stages ?? [];
  byId("second-stage").hidden = stages.length > 1;
  if (dataset === first && first.answer) {
    if (stages.length > 1) field("kind").value = "final";
    field("endpoint").value = first.answer.read.endpoint;
    field("doses").value ||= [...new Set(armsOf(stages[0]).map((arm) => arm.dose))].join(", ");
  }
  form.dispatchEvent(new Event("change"));
}

/** @param {Dataset} dataset */
function readAs(dataset) {
  dataset.parameters.set("endpoint", text("endpoint"));
  dataset.read();
}

field("endpoint").addEventListener("change", () => {
  datasets.filter((each) => each.file && each.answer?.read.endpoint !== text("endpoint")).forEach(readAs);
});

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
    pending: pairs(typed("pending", HTMLInputElement).value).map(([dose, n]) => ({ dose: number(dose), n: number(n) })),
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
  const json = { ...common, variance, ...targetFields(), plan: kind === "fit" ? undefined : plan(guess), ...data };
  const imports = (kind === "final" ? datasets : [first]).filter((each) => each.answer).map((each) => each.call);
  await showReport({ path: `${kind}/report`, json }, imports);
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
      restore(example);
      field("kind").value = example.kind;
      await Promise.all([second.open(undefined), pending.open(undefined)]);
      await first.open(new File([example.table.join("\n")], "example.csv"));
    });
}

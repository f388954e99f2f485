/** What `/import` read, and what it left out. */

import { make, message } from "./dom.js";

/** @typedef {import("./api.js").Json} Json */

const MOST_ROWS = 30;
const HEADERS = { dose: "Dose", n: "Patients", mean: "Mean", sd: "SD", se: "SE", responders: "Responders" };
/** @type {Record<string, string>} */
const REASONS = {
  missing_response: "no response",
  missing_covariate: "a covariate is missing",
  filtered: "left out by a filter",
  dose_omitted: "a dose that was to be left out",
  hidden: "hidden in the workbook",
  summary: "a total or a summary",
  note: "a note",
  repeated_header: "a repeated header",
};

/** A stage's arms. Single patients are only counted. @param {Json} stage @returns {Json[]} */
export function armsOf(stage) {
  if (stage.arms) return stage.arms;
  const counts = new Map();
  for (const { dose } of stage.patients) counts.set(dose, (counts.get(dose) ?? 0) + 1);
  return [...counts].map(([dose, n]) => ({ dose, n })).sort((a, b) => a.dose - b.dose);
}

/** @param {Json} answer @returns {HTMLElement[]} */
export function describe(answer) {
  const { stages, read } = answer;
  /** @param {Json} stage @param {number} index */
  const captioned = (stage, index) =>
    table(armsOf(stage), stages.length > 1 ? `Stage “${read.stage_labels[index]}”` : "Arms");
  return [...stages.map(captioned), ...remarks(answer)];
}

/** @param {Json} answer @returns {HTMLElement[]} */
export function remarks({ read, warnings }) {
  const used = Object.entries(read.columns).map(([role, header]) => `${role} from “${header}”`);
  const notes = [
    `${read.patients} patients: ${used.join(", ")}.${read.dose_unit ? ` Doses are in ${read.dose_unit}.` : ""}`,
    ...Object.entries(read.covariates).map(([name, kind]) => `Adjusted for “${name}”, as a ${kind}.`),
    ...(read.responder_values.length ? [`A response is: ${read.responder_values.join(", ")}.`] : []),
    ...(read.columns_unused.length ? [`Columns not used: ${read.columns_unused.join(", ")}.`] : []),
    ...read.left_out.map(leftOut),
    ...(read.left_out.length ? [] : ["No row was left out."]),
  ];
  return [
    ...notes.map((text) => make("p", { className: "hint" }, text)),
    ...warnings.map((/** @type {Json} */ each) => message(each.message, "warning")),
  ];
}

/** @param {Json} part */
function leftOut({ reason, count, rows }) {
  const where = `${rows.slice(0, 10).join(", ")}${count > 10 ? ", …" : ""}`;
  return `Left out: ${count} ${count > 1 ? "rows" : "row"} (${where}): ${REASONS[reason] ?? reason}.`;
}

/** @param {Json[]} arms @param {string} caption */
function table(arms, caption) {
  const columns = Object.entries(HEADERS).filter(([key]) => arms.some((arm) => key in arm));
  /** @param {string} key @param {number | undefined} value */
  const shown = (key, value) =>
    value === undefined ? "" : String(Number(value.toPrecision(key === "sd" || key === "se" ? 4 : 6)));
  const rows = arms
    .slice(0, MOST_ROWS)
    .map((arm) => make("tr", {}, ...columns.map(([key]) => make("td", {}, shown(key, arm[key])))));
  return make(
    "table",
    {},
    make("caption", {}, arms.length > MOST_ROWS ? `${caption}: the first ${MOST_ROWS} of ${arms.length}` : caption),
    make("thead", {}, make("tr", {}, ...columns.map(([, text]) => make("th", { scope: "col" }, text)))),
    make("tbody", {}, ...rows),
  );
}

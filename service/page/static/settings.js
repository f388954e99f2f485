/** The form's settings: as parts of a request, and as a file. They hold no patient data and no key. */

import { Problem } from "./api.js";
import { typed } from "./dom.js";
import { candidate, curves, target, targets } from "./lists.js";
import { number, numbers } from "./numbers.js";

/** @typedef {import("./api.js").Json} Json */

const FORMAT = 1;
export const form = typed("settings", HTMLFormElement);

/** @param {string} name */
export const field = (name) => /** @type {HTMLInputElement} */ (form.elements.namedItem(name));
/** @param {string} name */
export const text = (name) => field(name).value;
/** @param {string} name */
export const amount = (name) => number(text(name));

/** Without the test. @returns {Json} */
export function curveFields() {
  const listed = curves.entries.map(candidate);
  if (text("curves") !== "one") return { candidates: text("curves") === "own" ? listed : "standard" };
  const { guess, ...model } = listed[0] ?? {};
  return { model, guess };
}

/** What every route takes. `guess` is that of one curve, and each route has its own place for it. @returns {Json} */
export function commonFields() {
  const direction = text("direction");
  if (!direction)
    throw Problem.at("/test", "Say which way an effective drug moves the response, as the protocol does.");
  const test = { direction, alpha: amount("alpha"), stage1_weight: amount("stage1_weight") };
  return {
    title: text("title") || undefined,
    endpoint: text("endpoint"),
    ...curveFields(),
    test: direction === "none" ? undefined : test,
  };
}

export function doses() {
  const found = numbers(text("doses"));
  if (!found) throw Problem.at("/doses", "List the doses that may be given, such as 0, 10, 30, 100.");
  return found;
}

export function allowedDoses() {
  const sizes = doses().map(Number);
  return field("any_dose").checked && sizes.every(Number.isFinite)
    ? { dose_range: [Math.min(...sizes), Math.max(...sizes)] }
    : { doses: doses() };
}

export const placeboShare = () => (text("placebo_share") ? [{ dose: 0, min: amount("placebo_share") }] : undefined);

/** The same plan goes to a simulation, the interim and the final analysis. @param {Json | undefined} guess */
export function plan(guess) {
  if (!text("n2")) throw Problem.at("/plan/n", "Give the number of patients planned for stage 2.");
  return {
    n: amount("n2"),
    ...allowedDoses(),
    rule: text("rule"),
    guess,
    include_stage1: field("include_stage1").checked,
    shares: placeboShare(),
    futility: text("futility") ? { predictive_power: amount("futility") } : undefined,
  };
}

export const targetFields = () => ({ targets: targets.entries.map(target), level: amount("level") });

/** The kind of analysis goes with the data, so it is not among them. */
const controls = () =>
  [...form.querySelectorAll("[name]:not([name=kind])")].map((each) => /** @type {HTMLInputElement} */ (each));

export function toFile() {
  const fields = controls().map((each) => [each.name, each.type === "checkbox" ? each.checked : each.value]);
  const saved = {
    midcourse_settings: FORMAT,
    fields: Object.fromEntries(fields),
    curves: curves.entries,
    targets: targets.entries,
  };
  return new Blob([JSON.stringify(saved, null, 2)], { type: "application/json" });
}

/** @param {File} file */
export async function fromFile(file) {
  const saved = await new Response(file).json().catch(() => null);
  if (saved?.midcourse_settings !== FORMAT || !saved.fields || ![saved.curves, saved.targets].every(Array.isArray)) {
    throw new Problem({
      detail: `${file.name} holds no settings that this page saved. Pick a file from “Save settings”.`,
    });
  }
  restore(saved);
}

/** What is not given goes back to its default. @param {Json} saved */
export function restore(saved) {
  const kind = text("kind");
  form.reset();
  field("kind").value = kind;
  for (const control of controls().filter((each) => each.name in saved.fields)) {
    if (control.type === "checkbox") control.checked = saved.fields[control.name] === true;
    else control.value = String(saved.fields[control.name]);
  }
  /** @param {Json[]} entries */
  const asText = (entries = []) =>
    entries.map((each) => Object.fromEntries(Object.entries({ ...each }).map(([key, value]) => [key, String(value)])));
  curves.entries = asText(saved.curves);
  targets.entries = asText(saved.targets);
  curves.draw();
  targets.draw();
}

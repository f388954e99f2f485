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

/** What the page itself filled in, by field. @type {Map<string, string>} */
const suggested = new Map();

/** @param {string} name */
export const isUsersOwn = (name) => Boolean(text(name)) && text(name) !== suggested.get(name);

/** Fill a field in, unless it holds the user's own entry. @param {string} name @param {string} value */
export function suggest(name, value, insist = false) {
  if (isUsersOwn(name) && !insist) return;
  field(name).value = value;
  suggested.set(name, value);
}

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
  const weight = field("stage1_weight").closest("[hidden]") ? undefined : amount("stage1_weight");
  const test = { direction, alpha: amount("alpha"), stage1_weight: weight };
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

/** The kind of analysis and the pending patients go with the data, so they are not among them. */
const controls = () =>
  [...form.querySelectorAll("[name]:not([name=kind])")].map((each) => /** @type {HTMLInputElement} */ (each));

export function current() {
  const fields = controls().map((each) => [each.name, each.type === "checkbox" ? each.checked : each.value]);
  return structuredClone({ fields: Object.fromEntries(fields), curves: curves.entries, targets: targets.entries });
}

const DEFAULTS = current().fields;

export const toFile = () =>
  new Blob([JSON.stringify({ midcourse_settings: FORMAT, ...current() }, null, 2)], { type: "application/json" });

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
  const fields = { ...DEFAULTS, ...saved.fields };
  for (const control of controls()) {
    if (control.type === "checkbox") control.checked = fields[control.name] === true;
    else control.value = String(fields[control.name]);
  }
  suggested.clear();
  /** @param {Json[]} entries */
  const asText = (entries = []) =>
    entries.map((each) => Object.fromEntries(Object.entries({ ...each }).map(([key, value]) => [key, String(value)])));
  curves.entries = asText(saved.curves);
  targets.entries = asText(saved.targets);
  curves.draw();
  targets.draw();
}

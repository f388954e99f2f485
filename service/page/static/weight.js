/**
 * The pilot's weight in the test, from a simulation to the analyses.
 *
 * The default counts the pilot's responses. A simulation expects some number of them and the trial gets another, so
 * the trial runs the test that was simulated only if it is given the simulation's weight.
 */

import { byId } from "./dom.js";
import { amount, field, isUsersOwn, suggest, text } from "./settings.js";

/** @typedef {import("./api.js").Json} Json */

/** What the default weight depends on, as the form has it. */
const sizes = () => [amount("n1"), amount("n2"), amount("dropout") ?? 0].join();

let carried = { weight: "", sizes: "" };

/** Enter a simulation's weight, if it is of the trial in the form. @param {Json} result */
export function carryWeight({ scenarios, request }) {
  const simulated = scenarios.map((/** @type {Json} */ scenario) => {
    const pilot = scenario.stage1.reduce((/** @type {number} */ sum, /** @type {Json} */ arm) => sum + arm.n, 0);
    return { weight: scenario.stage1_weight, sizes: [pilot, scenario.stage2_n, request?.conduct?.dropout ?? 0].join() };
  });
  const own = simulated.find((/** @type {Json} */ each) => each.weight && each.sizes === sizes());
  if (!own || isUsersOwn("stage1_weight")) return;
  carried = { weight: String(own.weight), sizes: own.sizes };
  suggest("stage1_weight", carried.weight);
  byId("weight-note").textContent =
    `The simulation gave the pilot a weight of ${own.weight.toPrecision(4)} in the test. ` +
    "That is now in the settings, under More options. Save them for the interim and the final analysis.";
}

/** While the trial is being planned, a carried weight goes when the sizes or the dropout that gave it change. */
export function dropStaleWeight() {
  if (!carried.weight) return;
  if (text("stage1_weight") === carried.weight) {
    const isPlanning = !field("n1").closest("[hidden]");
    if (!isPlanning || carried.sizes === sizes()) return;
    field("stage1_weight").value = "";
  }
  forgetCarriedWeight();
}

/** A weight that was loaded from a file is the protocol's, and stays. */
export function forgetCarriedWeight() {
  carried = { weight: "", sizes: "" };
  byId("weight-note").textContent = "";
}

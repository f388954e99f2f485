/** Before the trial: the curves drawn, the size, the design and a simulation. */

import { ask, Problem, send } from "./api.js";
import { byId, make, message } from "./dom.js";
import { descriptions, refreshJobs } from "./jobs.js";
import { numbers } from "./numbers.js";
import { attempt } from "./problems.js";
import { showReport, showRequests } from "./report.js";
import {
  allowedDoses,
  amount,
  commonFields,
  curveFields,
  doses,
  field,
  isUsersOwn,
  placeboShare,
  plan,
  suggest,
  targetFields,
  text,
} from "./settings.js";
import { dropStaleWeight } from "./weight.js";

/** @typedef {import("./api.js").Json} Json */

const isBinary = () => text("endpoint") === "binary";
let drawn = "";

export async function drawShapes() {
  const { model, guess, candidates = [{ ...model, guess }] } = curveFields();
  const direction = text("direction") === "decreasing" ? "decreasing" : "increasing";
  const json = { candidates, test: { direction }, plan: { n: 1000, doses: numbers(text("doses")) } };
  const wanted = JSON.stringify(json);
  if (wanted === drawn) return;
  drawn = wanted;
  /** @type {HTMLElement} */
  let shown = message("List the doses to see the curves.", "hint");
  if (json.plan.doses) {
    try {
      const picture = await (await send({ path: "design/plot?panel=shapes", json })).blob();
      const src = URL.createObjectURL(picture);
      shown = make("img", {
        src,
        alt: "The shape of each candidate over the doses",
        onload: () => URL.revokeObjectURL(src),
      });
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      shown = message(`The curves cannot be drawn yet. ${error.errors[0]?.detail ?? error.message}`, "hint");
    }
  }
  if (wanted === drawn) byId("shapes").replaceChildren(shown);
}

/** @param {Json} question @returns {Json} */
function sizeRequest(question) {
  return {
    ...commonFields(),
    doses: doses(),
    ratios: numbers(text("ratios")),
    effect: amount("effect"),
    ...(isBinary() ? { placebo: amount("placebo") } : { sigma: amount("sigma") }),
    dropout: amount("dropout"),
    ...question,
  };
}

/** The pilot's arms, and each curve stretched to the effect, as `/size` gives them. */
async function assumed() {
  const test = commonFields().test ?? { direction: Number(amount("effect")) < 0 ? "decreasing" : "increasing" };
  if (!text("n1")) throw Problem.at("/n", "Give the number of patients in the pilot, or get the size first.");
  const call = { path: "size", json: { ...sizeRequest({ n: amount("n1") }), test } };
  const { arms, candidates } = await ask(call);
  return { call, arms, candidates: /** @type {Json[]} */ (candidates) };
}

async function getSize() {
  const json = sizeRequest({ wanted: { power: amount("power"), of: field("least").checked ? "least" : "mean" } });
  if (!json.test)
    throw Problem.at("/test", "Power is that of a test. Say which way an effective drug moves the response.");
  const { n, arms } = await ask({ path: "size", json });
  await showReport({ path: "size/report", json });
  if (isUsersOwn("n1") || isUsersOwn("n2")) {
    const total = Number(text("n1")) + Number(text("n2"));
    if (total !== n) byId("status").textContent = `The two stages that you entered have ${total} patients, not ${n}.`;
    return;
  }
  const pilot = arms.length * Math.max(Math.round(n / 3 / arms.length), 1);
  suggest("n1", String(pilot));
  suggest("n2", String(n - pilot));
  dropStaleWeight();
  byId("status").textContent =
    `For two stages, these ${n} patients were entered as ${pilot} and ${n - pilot}. Change that as you like.`;
}

async function getDesign() {
  const { call, candidates } = await assumed();
  const { title = "The best design of one stage, with no dropout", endpoint, test, model } = commonFields();
  const listed = candidates.map(({ label, curve, truth }) => ({ ...curve, label, guess: truth }));
  const json = {
    ...{ title, endpoint, test },
    ...(model ? { model, guess: listed[0]?.guess } : { candidates: listed }),
    sigma: isBinary() ? undefined : amount("sigma"),
    plan: { n: Number(amount("n1")) + Number(plan(undefined).n), ...allowedDoses(), shares: placeboShare() },
  };
  await showReport({ path: "design/report", json }, [call]);
}

async function simulate() {
  const { call, arms, candidates } = await assumed();
  const { guess, ...common } = commonFields();
  const sigma = isBinary() ? undefined : amount("sigma");
  const scenarios = candidates.map(({ label, curve, truth }) => ({ label, curve, truth, sigma }));
  const conduct = {
    patients_per_week: amount("per_week"),
    weeks_to_response: amount("weeks"),
    dropout: amount("dropout"),
  };
  const json = {
    ...common,
    ...targetFields(),
    stage1: { arms },
    plan: plan(guess),
    conduct: { ...conduct, pause: field("pause").checked },
    scenarios: [{ ...scenarios[0], label: "No effect", effect: 0 }, ...scenarios],
    intervals: field("coverage").checked ? [common.model ? "profile" : "bootstrap"] : undefined,
    replicates: amount("replicates"),
    seed: amount("seed"),
  };
  const { id, seed } = await ask({ path: "simulate", json });
  descriptions.set(id, `${text("n1")} + ${text("n2")} patients, effect ${text("effect")}, ${text("rule")} rule`);
  showRequests([call, { path: "simulate", json: { ...json, seed } }]);
  await refreshJobs();
  byId("jobs").firstElementChild?.scrollIntoView({ block: "nearest" });
}

byId("get-size").onclick = () => attempt("Finding the size…", getSize);
byId("get-design").onclick = () => attempt("Finding the design…", getDesign);
byId("simulate").onclick = () => attempt("Starting the simulation…", simulate);

/** The list of simulations, kept up to date while any runs. */

import { ask, Problem, send } from "./api.js";
import { button, byId, download, make, printable } from "./dom.js";
import { attempt } from "./problems.js";
import { showReport } from "./report.js";
import { carryWeight } from "./weight.js";

/** @typedef {import("./api.js").Json} Json */

const STEP = 10;
const MOST = 200;
/** Rows stay in place, so that the keyboard does too. @type {Map<string, ReturnType<typeof row>>} */
const rows = new Map();
/** Of the jobs that this tab started, by id. They stand in for a title. @type {Map<string, string>} */
export const descriptions = new Map();
let limit = STEP;
let timer = 0;

/** @param {Json} job */
const isActive = (job) => job.status === "queued" || job.status === "running";

export async function refreshJobs() {
  const found = await ask({ path: `simulate?limit=${limit}` }).catch((error) =>
    error instanceof Problem ? error : Promise.reject(error),
  );
  clearTimeout(timer);
  if (found instanceof Problem) {
    Object.assign(byId("no-jobs"), { hidden: false, textContent: `The list is not up to date. ${found.message}` });
    if (rows.size) timer = setTimeout(refreshJobs, 5000);
    return;
  }
  /** @type {Json[]} */
  const jobs = found.jobs;
  Object.assign(byId("no-jobs"), { hidden: jobs.length > 0, textContent: "There are none yet." });
  byId("more-jobs").hidden = !found.next_cursor || limit >= MOST;
  for (const [id, { item }] of [...rows].filter(([id]) => !jobs.some((job) => job.id === id))) {
    item.remove();
    rows.delete(id);
  }
  jobs.forEach((job, index) => {
    const own = rows.get(job.id) ?? row(job);
    if (!rows.has(job.id)) byId("jobs").insertBefore(own.item, byId("jobs").children[index] ?? null);
    rows.set(job.id, own);
    own.update(job);
  });
  if (jobs.some(isActive)) timer = setTimeout(refreshJobs, 700);
}

/** @param {Json} first */
function row(first) {
  const path = `simulate/${first.id}`;
  /** @param {string} doing @param {import("./api.js").Call} call */
  const change = (doing, call) => attempt(doing, () => send(call).finally(refreshJobs));
  const [words, bar] = [make("p"), make("progress", { ariaLabel: "Progress" })];
  const cancel = button("Cancel", () => change("Cancelling…", { path: `${path}/cancel`, method: "POST" }));
  const takeWeight = async () => carryWeight(await ask({ path: `${path}/result` }));
  let awaitsWeight = true;
  const report = button("Open report", () =>
    attempt("Writing the report…", () => takeWeight().then(() => showReport({ path: `${path}/report` }))),
  );
  const table = button("Save CSV", () =>
    attempt("Fetching the table…", async () =>
      download(await (await send({ path: `${path}/result.csv` })).blob(), "simulation.csv"),
    ),
  );
  const remove = button(
    "Delete",
    () => confirm("Delete this simulation and its result?") && change("Deleting…", { path, method: "DELETE" }),
  );
  const started = new Date(first.created_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return {
    item: make("li", {}, words, bar, cancel, report, table, remove),
    /** @param {Json} job */
    update(job) {
      const name = printable(job.title ?? "").trim() || descriptions.get(job.id) || `Seed ${job.seed}`;
      words.textContent = `${name}. ${started}, ${job.progress.total.toLocaleString()} trials: ${state(job)}`;
      Object.assign(bar, { max: job.progress.total, value: job.progress.done, hidden: !isActive(job) });
      cancel.hidden = !isActive(job);
      remove.hidden = isActive(job);
      report.hidden = table.hidden = job.status !== "succeeded";
      if (awaitsWeight && job.status === "succeeded" && descriptions.has(job.id)) {
        awaitsWeight = false;
        takeWeight().catch((error) => {
          if (!(error instanceof Problem)) throw error;
          byId("weight-note").textContent =
            "The simulation's weight could not be fetched. Open its report to enter it.";
        });
      }
    },
  };
}

/** @param {Json} job */
function state({ status, progress, eta_seconds: left, error }) {
  if (status !== "running")
    return { queued: "waiting", succeeded: "finished", failed: `failed. ${error}` }[String(status)] ?? status;
  const time = left > 90 ? `${Math.round(left / 60)} minutes` : `${Math.ceil(left)} s`;
  return `${Math.floor((100 * progress.done) / progress.total)}% done${left === null ? "" : `, about ${time} left`}`;
}

byId("more-jobs").onclick = () => {
  limit += STEP;
  refreshJobs();
};

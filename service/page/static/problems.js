/** Running what a button asks for, and showing each error beside the field that its pointer names. */

import { Problem } from "./api.js";
import { all, byId, message } from "./dom.js";

let busy = false;

/** One at a time, so that a double click starts no second simulation. @param {string} doing @param {() => Promise<unknown>} work */
export async function attempt(doing, work) {
  if (busy) return;
  busy = true;
  clearErrors();
  byId("status").textContent = doing;
  try {
    await work();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    show(error);
  } finally {
    busy = false;
    if (byId("status").textContent === doing) byId("status").textContent = "";
  }
}

export function clearErrors() {
  for (const note of all(".field-error")) note.remove();
  for (const field of all("[aria-invalid]")) {
    field.removeAttribute("aria-invalid");
    field.removeAttribute("aria-describedby");
  }
}

/** @param {Problem} problem */
function show(problem) {
  const errors = problem.errors.length ? problem.errors : [{ pointer: "", detail: problem.message }];
  const places = errors.map(({ pointer, detail }, index) => {
    const field = fieldAt(pointer);
    const note = Object.assign(message(detail, "error field-error"), { id: `error-${index}`, role: "alert" });
    if (!field) return byId("problem").appendChild(note);
    (field.closest(".row") ?? field.closest("label") ?? field).after(note);
    field.closest("details")?.setAttribute("open", "");
    field.setAttribute("aria-describedby", note.id);
    if (field.matches("input, select")) field.setAttribute("aria-invalid", "true");
    return field;
  });
  places[0]?.scrollIntoView({ block: "center" });
  places[0]?.focus({ preventScroll: true });
}

/** The field in view whose own pointer is the longest start of this one. @param {string} pointer */
function fieldAt(pointer) {
  const matches = all("[data-pointer]")
    .filter((field) => !field.closest("[hidden]"))
    .flatMap((field) => (field.dataset.pointer ?? "").split(" ").map((own) => ({ field, own })))
    .filter(({ own }) => `${pointer}/`.startsWith(`${own}/`));
  return matches.sort((a, b) => b.own.length - a.own.length)[0]?.field;
}

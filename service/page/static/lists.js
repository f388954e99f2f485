/** The two lists that a user builds: curves and targets. Each entry is its fields' text, as typed. */

import { button, byId, labelled, make, select } from "./dom.js";
import { number, pairs } from "./numbers.js";

/** @typedef {Record<string, string>} Entry */

export class EditableList {
  /** @type {Entry[]} */
  entries = [];

  /**
   * @param {string} id
   * @param {string} noun
   * @param {(field: Fields, entry: Entry) => HTMLElement[]} fields
   * @param {(index: number) => string} pointer
   */
  constructor(id, noun, fields, pointer) {
    this.id = id;
    this.noun = noun;
    this.fields = fields;
    this.pointer = pointer;
  }

  /** @param {Entry} entry */
  add(entry) {
    this.entries.push(entry);
    this.changed(this.entries.length - 1);
  }

  /** Draw it again, with the keyboard at this entry, or else after the list. @param {number} index */
  changed(index) {
    const list = byId(this.id);
    this.draw();
    const next = list.children[index]?.querySelector("select") ?? list.nextElementSibling;
    if (next instanceof HTMLElement) next.focus();
    list.dispatchEvent(new Event("change", { bubbles: true }));
  }

  draw() {
    const groups = this.entries.map((entry, index) => {
      const remove = button("Remove", () => {
        this.entries.splice(index, 1);
        this.changed(index);
      });
      const row = make("div", { className: "row" }, ...this.fields(new Fields(this, entry, index), entry));
      const group = make("fieldset", {}, make("legend", {}, `${this.noun} ${index + 1}`), row, remove);
      group.dataset.pointer = this.pointer(index);
      return group;
    });
    byId(this.id).replaceChildren(...groups);
  }
}

/** Controls that write into one entry. */
class Fields {
  /** @param {EditableList} list @param {Entry} entry @param {number} index */
  constructor(list, entry, index) {
    this.list = list;
    this.entry = entry;
    this.index = index;
  }

  /** @param {string} text @param {string} key @param {string[]} pointers @param {string} placeholder */
  input(text, key, pointers, placeholder = "") {
    const input = make("input", { value: this.entry[key] ?? "", placeholder });
    input.dataset.pointer = pointers.join(" ");
    input.oninput = () => Object.assign(this.entry, { [key]: input.value });
    return labelled(text, input);
  }

  /** @param {string} text @param {string} key @param {[string, string][]} options */
  choice(text, key, options) {
    const control = select(options, this.entry[key] ?? "");
    control.onchange = () => {
      this.entry[key] = control.value;
      this.list.changed(this.index);
    };
    return labelled(text, control);
  }
}

/** From `GET /models`. @type {import("./api.js").Json[]} */
export const models = [];

/** The parameters that fix a built-in curve's shape. @param {string | undefined} name @returns {string[]} */
function shapeOf(name) {
  const model = models.find((each) => each.name === name);
  const nonlinear = Object.keys(model?.default_bounds ?? {});
  return nonlinear.length || model?.parameters.length < 3 ? nonlinear : (model?.parameters.slice(1) ?? []);
}

export const curves = new EditableList(
  "curve-list",
  "Curve",
  (field, entry) => {
    /** @param {string} part */
    const at = (part) => [`/candidates/${field.index}/${part}`, `/model/${part}`, `/${part}`, `/plan/${part}`];
    /** @type {[string, string][]} */
    const names = models.map((each) => [each.name, each.title]);
    const own =
      entry.name === "formula"
        ? [
            field.input("Formula", "formula", at("formula"), "a + b * dose / (dose + c)"),
            field.input("Bounds", "bounds", at("bounds"), "c=0.1 to 80"),
            field.input("Guess", "guess", at("guess"), "c=2"),
          ]
        : shapeOf(entry.name).map((name) => field.input(`Guess of ${name}`, name, at(`guess/${name}`)));
    return [field.choice("Shape", "name", [...names, ["formula", "A formula"]]), ...own];
  },
  (index) => `/candidates/${index}`,
);

/** @param {Entry} entry */
export function candidate(entry) {
  if (entry.name !== "formula") {
    return {
      name: entry.name,
      guess: Object.fromEntries(shapeOf(entry.name).map((name) => [name, number(entry[name] ?? "")])),
    };
  }
  const bounds = pairs(entry.bounds ?? "").map(([name, ends]) => [name, ends.split("to").map(number)]);
  const guess = pairs(entry.guess ?? "").map(([name, value]) => [name, number(value)]);
  return {
    name: "formula",
    formula: entry.formula,
    bounds: Object.fromEntries(bounds),
    guess: Object.fromEntries(guess),
  };
}

/** By kind: its words, its field, and that field's label. @type {Record<string, [string, string, string]>} */
const KINDS = {
  effect: ["The effect at a dose", "dose", "Dose"],
  td: ["The dose for an effect", "effect", "Effect (negative for a fall)"],
  ed: ["An EDp, such as ED90", "fraction", "Share of the largest effect, as 0.9"],
  mean: ["The response at a dose", "dose", "Dose"],
  dose: ["The dose for a response", "response", "Response"],
};

export const targets = new EditableList(
  "target-list",
  "Target",
  (field, entry) => [
    field.choice(
      "Estimate",
      "kind",
      Object.entries(KINDS).map(([kind, [words]]) => [kind, words]),
    ),
    field.input(KINDS[entry.kind ?? ""]?.[2] ?? "", "amount", [
      `/targets/${field.index}/${KINDS[entry.kind ?? ""]?.[1]}`,
    ]),
  ],
  (index) => `/targets/${index}`,
);

/** @param {Entry} entry */
export const target = ({ kind = "", amount = "" }) => ({ kind, [KINDS[kind]?.[1] ?? "dose"]: number(amount) });

/** One table of data: dropped, picked or pasted; read by `/import`; and its questions put to the user. */

import { ask, Problem } from "./api.js";
import { button, byId, labelled, make, message } from "./dom.js";
import { describe, remarks } from "./reading.js";

/** @typedef {import("./api.js").Json} Json */

/** The parameters whose answers add up. Any other replaces its earlier value. */
const ADDING = [
  "filter",
  "dose_map",
  "missing",
  "covariates",
  "categorical",
  "continuous",
  "missing_covariates",
  "responder_value",
  "non_responder_value",
];

const TYPING_PAUSE_MS = 200;

export class Dataset {
  /** @type {File | undefined} */
  file;
  parameters = new URLSearchParams();
  /** What was read, or nothing while the file is refused. @type {Json | undefined} */
  answer;
  #latest = 0;

  /** @param {string} id @param {string} name @param {(dataset: Dataset) => void} onChange */
  constructor(id, name, onChange) {
    this.onChange = onChange;
    this.shown = make("div", { ariaLive: "polite", tabIndex: -1 });
    const picker = make("input", { type: "file" });
    const pasted = make("textarea", { rows: 2, placeholder: "Copy the cells with their headers" });
    const zone = make(
      "div",
      { className: "drop" },
      labelled(`Drop or pick a file${name}: CSV, Excel, SAS, SPSS or Stata`, picker),
      labelled(`Or paste cells${name}`, pasted),
    );
    this.clear = () => {
      picker.value = pasted.value = "";
    };
    this.onOwnData = () => {};
    picker.onchange = () => this.#take(picker.files?.[0]);
    pasted.oninput = () => {
      this.onOwnData();
      picker.value = "";
      this.open(pasted.value.trim() ? new File([pasted.value], "pasted.tsv") : undefined, TYPING_PAUSE_MS);
    };
    zone.ondragover = (event) => {
      event.preventDefault();
      zone.classList.add("over");
    };
    zone.ondragleave = () => zone.classList.remove("over");
    zone.ondrop = (event) => {
      event.preventDefault();
      zone.classList.remove("over");
      this.#take(event.dataTransfer?.files[0]);
    };
    byId(id).append(zone, this.shown);
  }

  get call() {
    return { path: this.parameters.size ? `import?${this.parameters}` : "import", file: this.file };
  }

  /** Its bytes are kept, so that a file saved again meanwhile cannot change what is read. @param {File | undefined} file */
  async #take(file) {
    if (!file) return;
    const copy = new File([await file.arrayBuffer()], file.name);
    this.onOwnData();
    this.clear();
    await this.open(copy);
  }

  remove() {
    this.clear();
    return this.open(undefined);
  }

  /** How the data were read, for the report. */
  get account() {
    if (!this.file || !this.answer) return [];
    const told = this.#told ? ` It was read with ${this.#told}.` : "";
    return [make("p", {}, `From ${this.file.name}.${told}`), ...remarks(this.answer)];
  }

  get #told() {
    return [...this.parameters].map(([name, value]) => `${name}: ${value}`).join("; ");
  }

  /** @param {File | undefined} file */
  open(file, pause = 0) {
    this.file = file;
    this.parameters = new URLSearchParams();
    return this.read(pause);
  }

  /** A later reading takes the place of this one, and within the pause spares its request. */
  async read(pause = 0) {
    const turn = ++this.#latest;
    this.answer = undefined;
    this.shown.replaceChildren(this.file ? "Reading…" : "");
    if (!this.file) return this.onChange(this);
    await new Promise((resolve) => setTimeout(resolve, pause));
    if (turn !== this.#latest) return;
    const found = await ask(this.call).catch((error) => (error instanceof Problem ? error : Promise.reject(error)));
    if (turn !== this.#latest) return;
    this.answer = found instanceof Problem ? undefined : found;
    const parts = found instanceof Problem ? this.#refusal(found) : describe(found);
    const heading = make(
      "div",
      { className: "bar" },
      make("h3", {}, this.file.name),
      button("Remove these data", () => this.remove()),
    );
    this.shown.replaceChildren(heading, ...parts, ...this.#options());
    this.onChange(this);
  }

  /** @param {Record<string, string[]>} parameters */
  #add(parameters) {
    for (const [name, values] of Object.entries(parameters)) {
      if (!ADDING.includes(name)) this.parameters.delete(name);
      for (const value of values) this.parameters.append(name, value);
    }
    this.shown.focus();
    return this.read();
  }

  /** One question at a time, since its answer may settle the others. @param {Problem} problem */
  #refusal(problem) {
    const [question] = problem.questions;
    if (!question) return [message(problem.message, "error")];
    const choices = question.choices.map((/** @type {Json} */ each) =>
      button(each.label, () => this.#add(each.parameters)),
    );
    const other = question.typed ? [this.#typed("Or type it", question.typed.parameter, question.typed.prefix)] : [];
    const why = make("details", {}, make("summary", {}, "Why this is asked"), message(problem.message, "hint"));
    return [
      make(
        "fieldset",
        { className: "warning" },
        make("legend", {}, question.text.replaceAll("`", "")),
        ...choices,
        ...other,
        why,
      ),
    ];
  }

  /** @param {string} text @param {string} parameter @param {string} prefix */
  #typed(text, parameter, prefix = "") {
    const input = make("input");
    const use = () => input.value.trim() && this.#add({ [parameter]: [prefix + input.value.trim()] });
    input.onkeydown = (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault();
      use();
    };
    return make("div", { className: "row" }, labelled(text, input), button("Use", use));
  }

  #options() {
    const told = this.#told;
    const again = make(
      "p",
      { className: "hint" },
      `It is read with ${told}. `,
      button("Undo these choices", () => this.open(this.file)),
    );
    const unused = this.answer?.read.layout === "patients" ? this.answer.read.columns_unused : [];
    const covariates = unused
      .slice(0, 40)
      .map((/** @type {string} */ name) => button(name, () => this.#add({ covariates: [name] })));
    const more = make(
      "details",
      {},
      make("summary", {}, covariates.length ? "Adjust for a covariate, or read it another way" : "Read it another way"),
      ...(covariates.length ? [make("fieldset", {}, make("legend", {}, "Adjust for"), ...covariates)] : []),
      this.#typed("Column of doses", "dose"),
      this.#typed("Column of responses", "response"),
      this.#typed("Column of stages", "stage"),
      this.#typed("Keep only some rows, as VISIT=Week 12", "filter"),
    );
    return told ? [again, more] : [more];
  }
}

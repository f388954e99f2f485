/** Finding and making elements. Text always goes in as text, never as markup. */

/** Characters that control, reorder or break the text around them. Some scripts are spelt with the two joiners. */
export const UNPRINTABLE = /(?!\u200c|\u200d)[\p{C}\p{Zl}\p{Zp}]/gu;

/** Text with a space for each of those. @param {string} text */
export const printable = (text) => text.replace(UNPRINTABLE, " ");

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, properties);
  element.append(...children.map((child) => (typeof child === "string" ? printable(child) : child)));
  return element;
}

/**
 * @template {HTMLElement} Kind
 * @param {string} id
 * @param {new () => Kind} kind
 */
export function typed(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`The page lacks #${id}.`);
  return element;
}

/** @param {string} id */
export const byId = (id) => typed(id, HTMLElement);

/** @param {string} selector @param {ParentNode} within */
export const all = (selector, within = document) =>
  [...within.querySelectorAll(selector)].filter((each) => each instanceof HTMLElement);

/** @param {string} text @param {() => unknown} onclick */
export const button = (text, onclick) => make("button", { type: "button", onclick }, text);

/** @param {string} text @param {HTMLElement} control */
export const labelled = (text, control) => make("label", {}, text, control);

/** @param {[value: string, text: string][]} options @param {string} value */
export function select(options, value) {
  const element = make("select", {}, ...options.map(([value, text]) => make("option", { value }, text)));
  element.value = value;
  return element;
}

/** A message of the service's, whose backticks mark code. @param {string} text @param {string} className */
export const message = (text, className) =>
  make("p", { className }, ...text.split("`").map((part, index) => (index % 2 ? make("code", {}, part) : part)));

/** @param {Blob} content @param {string} name */
export function download(content, name) {
  const href = URL.createObjectURL(content);
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Typed text as a request's numbers. What is no number is sent as it is, and the service says what is wrong. */

/** @param {string} text @returns {number | string | undefined} */
export function number(text) {
  const trimmed = text.trim().replace("−", "-");
  if (!trimmed) return undefined;
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(trimmed) ? Number(trimmed) : trimmed;
}

/**
 * As in "0, 2.5, 10". Where spaces or semicolons part the list, a comma inside "2,5" may be a decimal mark, so that is
 * left whole to be refused.
 * @param {string} text
 */
export function numbers(text) {
  const found = text.split(/\d[\s;]|,\s/.test(text.trim()) ? /,?[\s;]+|,$/ : ",").filter(Boolean);
  return found.length ? found.map(number) : undefined;
}

/** As in "ed50=2, hill=3". @param {string} text @returns {[string, string][]} */
export const pairs = (text) =>
  text
    .split(/[,;]/)
    .filter((each) => each.trim())
    .map((each) => {
      const [name = "", value = ""] = each.split("=");
      return [name.trim(), value.trim() || "missing"];
    });

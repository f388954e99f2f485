/** The page's requests as a script. The key is never written: each script reads it from the environment. */

import { UNPRINTABLE } from "./dom.js";

/** @typedef {import("./api.js").Call} Call */

/** JSON's escape for a character, by its UTF-16 units. The layout's own line ends stay. @param {string} character */
function escaped(character) {
  if (character === "\n") return character;
  const units = character.split("").map((unit) => unit.charCodeAt(0).toString(16).padStart(4, "0"));
  return units.map((unit) => `\\u${unit}`).join("");
}

/**
 * With no apostrophe in it, JSON is safe between apostrophes in all three languages. With nothing unprintable, the
 * script reads as it runs.
 * @param {unknown} json
 */
const literal = (json) =>
  JSON.stringify(json, null, 1)
    .replace(/[[{][^[\]{}]*[\]}]/g, (flat) => flat.replace(/\n */g, " "))
    .replaceAll("'", escaped)
    .replace(UNPRINTABLE, escaped);

/** @param {Call} call */
function partsOf({ path, json, file }) {
  const name = path.split("?")[0]?.replace(/\W+/g, "_");
  return {
    url: new URL(path, document.baseURI).href.replaceAll("'", "%27"),
    body: json && literal(json),
    file: file?.name.replace(/[^\p{L}\p{N} ._()-]/gu, "_"),
    output: path.endsWith("report") ? `${name}.html` : `${name}.json`,
  };
}

/** @type {Record<string, { start: string, call: (parts: ReturnType<typeof partsOf>) => string }>} */
const LANGUAGES = {
  curl: {
    start: "# If the service has keys, set MIDCOURSE_API_KEY.",
    call: ({ url, body, file, output }) =>
      [
        `curl --fail-with-body -sS '${url}' -o ${output} -H "Authorization: Bearer $MIDCOURSE_API_KEY"`,
        ...(body ? [`-H 'Content-Type: application/json' -d '${body}'`] : []),
        ...(file ? [`--data-binary '@${file}'`] : []),
      ].join(" \\\n  "),
  },
  R: {
    start: `call <- function(url, output, body = NULL, type = "application/json") {
  handle <- if (is.null(body)) curl::new_handle() else curl::new_handle(copypostfields = body)
  curl::handle_setheaders(handle, "Content-Type" = type, Authorization = paste("Bearer", Sys.getenv("MIDCOURSE_API_KEY")))
  if (curl::curl_fetch_disk(url, output, handle)$status_code >= 400) stop(readLines(output, warn = FALSE))
}`,
    call: ({ url, body, file, output }) => {
      const bytes = file && `, readBin('${file}', 'raw', file.size('${file}')), 'application/octet-stream'`;
      return `call('${url}', '${output}'${body ? `, r'(${body})'` : (bytes ?? "")})`;
    },
  },
  Python: {
    start: `import os
from pathlib import Path
from urllib.request import Request, urlopen


def call(url, output, body=None, kind="application/json"):
    headers = {"Content-Type": kind, "Authorization": "Bearer " + os.environ.get("MIDCOURSE_API_KEY", "")}
    Path(output).write_bytes(urlopen(Request(url, body, headers)).read())
`,
    call: ({ url, body, file, output }) => {
      const bytes = file && `, Path('${file}').read_bytes(), 'application/octet-stream'`;
      return `call('${url}', '${output}'${body ? `, r'''${body}'''.encode()` : (bytes ?? "")})`;
    },
  },
};

/** @param {string} language @param {Call[]} calls */
export function script(language, calls) {
  const chosen = LANGUAGES[language];
  return chosen ? `${[chosen.start, ...calls.map(partsOf).map(chosen.call)].join("\n\n")}\n` : "";
}

/** Calling the service's public routes. Addresses are relative, so the page also works under a sub-path. */

/**
 * @typedef {Record<string, any>} Json
 * @typedef {{ path: string, json?: Json, file?: File, method?: string }} Call
 */

/** A refusal, by the service (RFC 9457) or by the page. */
export class Problem extends Error {
  /** @param {Json} body */
  constructor(body) {
    super(body.detail);
    /** @type {{ pointer: string, detail: string }[]} */
    this.errors = body.errors ?? [];
    /** @type {Json[]} */
    this.questions = body.questions ?? [];
  }

  /** @param {string} pointer @param {string} detail */
  static at(pointer, detail) {
    return new Problem({ detail, errors: [{ pointer, detail }] });
  }
}

/** It lives in memory alone. */
export const access = { key: "", onRefused: () => {} };

/** @param {Call} call */
export async function send({ path, json, file, method }) {
  const headers = new Headers();
  if (access.key) headers.set("Authorization", `Bearer ${access.key}`);
  if (json || file) headers.set("Content-Type", json ? "application/json" : "application/octet-stream");
  const body = json ? JSON.stringify(json) : file;
  const response = await fetch(path, {
    method: method ?? (body ? "POST" : "GET"),
    headers,
    body,
    cache: "no-store",
  }).catch(() => {
    throw new Problem({ detail: "The service did not answer. Check that it is running, and try again." });
  });
  if (response.ok) return response;
  if (response.status === 401) {
    access.onRefused();
    throw Problem.at("key", access.key ? "The service does not know this key." : "Enter your key to go on.");
  }
  throw new Problem(await response.json().catch(() => ({ detail: `The service answered ${response.status}.` })));
}

/** @param {Call} call @returns {Promise<Json>} */
export const ask = async (call) => (await send(call)).json();

// Calls to the API, by relative URLs so that any base path works.

// The cookie counts only with this. Storage, unlike a cookie, is kept from the host's other ports.
export const PROOF = `csrf-token ${location.pathname}`;

export const session = { key: null };

/** Sign in or out. */
export async function changeSession(method, body, headers) {
  const { key, csrf_token } = await call(method, "/session", body, headers);
  localStorage.setItem(PROOF, csrf_token ?? "");
  session.key = key;
}

class Problem extends Error {
  /** `waiting` has what the run asks now, if a decision named a wait that is not current. */
  constructor(status, message, waiting) {
    super(message);
    this.status = status;
    this.waiting = waiting;
  }
}

export function maySteer() {
  return session.key.role !== "viewer";
}

/** A template tag, which escapes each id that goes into a path. */
export function path(parts, ...ids) {
  return String.raw({ raw: parts }, ...ids.map(encodeURIComponent));
}

export function queryOf(terms) {
  const given = Object.entries(terms).filter(([, value]) => value || value === 0);
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export async function call(method, route, body, headers = {}) {
  let response;
  try {
    response = await fetch(`api/v1${route}`, {
      method,
      body: body && JSON.stringify(body),
      headers: {
        "X-CSRF-Token": localStorage.getItem(PROOF) ?? "",
        ...(body && { "Content-Type": "application/json" }),
        ...headers,
      },
    });
  } catch {
    throw new Problem(0, "The server does not answer. Check that it is running.");
  }
  if (response.ok) return response.json();
  const { detail, problems = [], waiting } = await response.json().catch(() => ({}));
  const faults = problems.map((at) => at.message).filter((at) => !detail.includes(at));
  const said = detail ?? `The server answered ${response.status}. Try again.`;
  throw new Problem(response.status, [said, ...faults.slice(0, 20)].join("\n"), waiting);
}

export function get(route, terms = {}) {
  return call("GET", route + queryOf(terms));
}

/** A list's items, until `enough` says so. `more` tells whether any were left unread. */
export async function list(route, terms = {}, enough = () => false) {
  let items = [];
  let cursor = terms.cursor;
  do {
    const page = await get(route, { limit: 1000, ...terms, cursor });
    items = items.concat(page.items);
    cursor = page.next_cursor;
  } while (cursor !== null && !enough(items));
  return { items, more: cursor !== null };
}

/** A few at a time, since a deployment throttles bursts. */
export async function forEachOf(items, fetchOne) {
  const results = [];
  for (let at = 0; at < items.length; at += 6) {
    results.push(...(await Promise.all(items.slice(at, at + 6).map(fetchOne))));
  }
  return results;
}

/** Adds the names of these runs to the map `names`. One that it has is not read again. */
export function readRunNames(names, runs) {
  const unnamed = [...new Set(runs)].filter((run) => !names.has(run));
  return forEachOf(unnamed, async (run) =>
    names.set(run, (await get(path`/runs/${run}/summary`)).name),
  );
}

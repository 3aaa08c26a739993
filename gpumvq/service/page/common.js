// Small things that all parts of the page use.

export const byId = (id) => document.getElementById(id);
export const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

export function inUnits(bytes) {
  if (bytes >= 1e6) return `${(bytes / 1e6).toFixed(1)} MB`;
  return bytes >= 1e3 ? `${Math.round(bytes / 1e3)} kB` : `${bytes} bytes`;
}

export function saving(before, after) {
  if (after > before) return `${inUnits(after - before)} larger`;
  return `${inUnits(before - after)} saved (${Math.floor((100 * (before - after)) / before)}%)`;
}

// Gives an element a blob's address, or none, and frees the one that it had.
export function setBlob(element, attribute, blob) {
  URL.revokeObjectURL(element.getAttribute(attribute));
  if (blob) element.setAttribute(attribute, URL.createObjectURL(blob));
  else element.removeAttribute(attribute);
}

const BUSY = 503;
const MOST_RETRIES = 8;
const LONGEST_WAIT_SECONDS = 5;

export async function post(route, options, body, signal, retries = 0) {
  const token = byId("token").value;
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`v1/${route}?${new URLSearchParams(options)}`, { method: "POST", body, signal, headers })
    .catch(() => { throw new Error("the service did not answer"); });
  byId("login").hidden = response.status !== 401;
  if (response.ok) return response;
  if (response.status === BUSY && response.headers.has("Retry-After") && retries < MOST_RETRIES) {
    const seconds = Math.min(Number(response.headers.get("Retry-After")), LONGEST_WAIT_SECONDS);
    await new Promise((resume) => setTimeout(resume, 1000 * seconds));
    return post(route, options, body, signal, retries + 1);
  }
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `the service answered ${response.status} ${response.statusText}`);
}

export function showError(message) {
  Object.assign(byId("error"), { textContent: message, hidden: !message });
}

"use strict";

// Fetches the page again, and swaps in the regions that changed.
const connection = document.getElementById("connection");
const shown = new Map([...document.querySelectorAll("[data-live]")].map((region) => [region.id, region.innerHTML]));
let updated = new Date();

function isBeingRead(region) {
  const selection = getSelection();
  return !selection.isCollapsed && region.contains(selection.anchorNode) && Date.now() - selected < 20000;
}
let selected = 0;
document.addEventListener("selectionchange", () => { selected = Date.now(); });

function swap(region, fresh) {
  const controls = () => [...region.querySelectorAll("a")];
  const tables = () => [...region.querySelectorAll(".scroll")];
  const focused = controls().indexOf(document.activeElement);
  const views = tables().map(({ scrollLeft }) => ({ scrollLeft }));
  shown.set(region.id, fresh.innerHTML);
  region.replaceChildren(...fresh.childNodes);
  tables().forEach((table, i) => Object.assign(table, views[i]));
  controls()[focused]?.focus({ preventScroll: true });
}

async function refresh() {
  const reply = await fetch(location.pathname + location.search, { signal: AbortSignal.timeout(30000) });
  if (reply.status >= 500 || reply.status === 429) throw new Error(reply.statusText);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  if (page.querySelector("main").dataset.page !== document.querySelector("main").dataset.page) {
    location.reload();
    return;
  }
  for (const fresh of page.querySelectorAll("[data-live]")) {
    const region = document.getElementById(fresh.id);
    if (fresh.innerHTML !== shown.get(fresh.id) && !isBeingRead(region)) swap(region, fresh);
  }
}

async function poll() {
  const began = performance.now();
  if (!document.hidden) {
    try {
      await refresh();
      updated = new Date();
      connection.textContent = "Live";
      connection.className = "";
    } catch {
      connection.textContent = "Not updated since " + updated.toLocaleTimeString();
      connection.className = "lost";
    }
  }
  // A page that is costly to make is asked for less often.
  setTimeout(poll, Math.min(60000, Math.max(2000, 10 * (performance.now() - began))));
}

connection.textContent = "Live";
setTimeout(poll, 2000);

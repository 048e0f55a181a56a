// Draws each <section class="charts">: from the JSON inside it in a saved file, or else from the URL in its data-source.
"use strict";

const LIVE_REFRESH_MS = 30000;
const PLOT_OPTIONS = { responsive: true, displayModeBar: false };

function element(tag, className, text) {
  const node = document.createElement(tag);
  node.className = className;
  node.textContent = text ?? "";
  return node;
}

async function draw(section, charts) {
  section.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  const cards = charts.map((chart) => {
    const card = element("figure", chart.is_wide ? "card wide" : "card");
    card.append(element("h3", "", chart.title), element("figcaption", "", chart.note));
    card.append(...chart.warnings.map((warning) => element("p", "banner", warning)));
    if (chart.data.length) card.append(element("div", "plot"));
    return card;
  });
  section.replaceChildren(...cards);
  for (const [index, chart] of charts.entries()) {
    const plot = cards[index].querySelector(".plot");
    // On a touch screen, a drag must scroll the page.
    const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
    if (plot) await Plotly.newPlot(plot, chart.data, { ...chart.layout, dragmode }, PLOT_OPTIONS);
  }
  section.dataset.drawn = "yes";
}

async function load(section) {
  let problem;
  try {
    const answer = await fetch(section.dataset.source, { headers: { Accept: "application/json" } });
    if (answer.ok) return await draw(section, await answer.json());
    problem = answer.status === 401 ? "You are signed out. Reload the page to sign in." : (await answer.json()).error;
  } catch {
    problem = "The service did not answer. Check that it is running.";
  }
  const [state, retry] = [element("p", "card state", `${problem} `), element("button", "", "Try again")];
  retry.onclick = () => load(section);
  state.setAttribute("role", "alert");
  state.append(retry);
  section.replaceChildren(state);
}

async function drawAll() {
  // Sections load one at a time, so that the top of the page comes first and a visitor uses only one server thread.
  for (const section of document.querySelectorAll("section.charts")) {
    await (section.dataset.source ? load(section) : draw(section, JSON.parse(section.textContent)));
  }
  const live = document.querySelector('[data-live="yes"] section');
  if (live) setInterval(() => document.hidden || live.matches(":hover") || load(live), LIVE_REFRESH_MS);
}

drawAll();

// Whatever the station sends goes into the page as textContent, and so stays text.
import { drawFocus, drawHistogram, drawSettling } from "./charts.js";

const OUTCOMES = {
  pass: "✓ Pass",
  fail: "✕ Fail",
  none: "Finished, with no verdict",
  stopped: "Stopped",
  error: "✕ Ended by an error",
};
const FLATS = { shutter: "Shutter subtracted", view: "Stored view subtracted", none: "Raw" };
const FOCUS_SLOTS = 150;
const DOUBLE_CLICK_MS = 600;
const PATIENCE_MS = 10000;

const token = new URLSearchParams(location.search).get("token") ?? "";
const page = Math.random().toString(36).slice(2);
let state = null;
let frame = null;
let promptNumber = null;
let focus = { setting: null, values: [], best: 0 };

const $ = (id) => document.getElementById(id);
const show = (id, shown) => ($(id).hidden = !shown);
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const figure = (value) => (value >= 100 ? value.toFixed(0) : value.toFixed(1));
const share = (percent) =>
  percent > 0 && percent < 0.01 ? "<0.01 %" : `${percent.toFixed(percent < 10 ? 2 : 1)} %`;

// Text that has not changed is left alone: it can be selected, and is not read out again.
function write(id, text) {
  if ($(id).textContent !== (text ?? "")) $(id).textContent = text;
}

function list(id, lines) {
  if ($(id).textContent === lines.join("")) return;
  const item = (textContent) => Object.assign(document.createElement("li"), { textContent });
  $(id).replaceChildren(...lines.map(item));
}

async function request(method, path, query) {
  const address = `${path}?${new URLSearchParams({ token, ...query })}`;
  return fetch(address, { method, signal: AbortSignal.timeout(PATIENCE_MS) });
}

async function act(name, value = "") {
  const response = await request("POST", "act", { name, value }).catch(() => null);
  if (!response?.ok && !state.outcome) {
    alert("The station did not get that. Try again, or use its terminal.");
  }
}

function showLost(title, words) {
  write("lost-title", title);
  write("lost-words", words);
  show("lost", true);
  document.body.classList.add("stale");
  document.title = title;
}

function render() {
  const { run, view, outcome } = state;
  document.body.className = `${run ? "run" : "view"} ${outcome ? "stale" : ""}`;
  show("lost", false);
  show("panels", true);
  write("kind", run ? "Calibration run" : "Aim and focus");
  write("title", state.title);
  write("image-title", view && !outcome ? "Live image" : `Latest frame${frame?.part ? ` of ${frame.part}` : ""}`);
  show("simulated", state.simulated);
  renderStop();
  renderPrompt(outcome || state.stopping ? null : state.prompt);
  renderEnding();
  if (run) renderRun(run);
  if (view) renderView(view);
  if (frame) renderFrame();
  const notices = state.notices.map(([words, n]) => (n > 1 ? `${words} (${n} times)` : words));
  list("notice-list", notices.reverse());
  show("notices", notices.length);
  document.title = [headline(), state.title].filter(Boolean).join(" · ");
}

function headline() {
  if (state.parked.some((one) => !one.safe)) return "NOT PARKED";
  if (state.outcome) return OUTCOMES[state.outcome.kind];
  if (state.prompt) return "Waiting for you";
  return state.run?.captures ? `${state.run.done}/${state.run.captures}` : "";
}

function renderStop() {
  const possible = state.can_stop && !state.outcome;
  show("stop", possible);
  write("stop", state.stopping ? "Parking…" : "Stop");
  $("stop").disabled = state.stopping;
  if (!possible) $("confirm").close();
}

function renderPrompt(prompt) {
  show("prompt", prompt);
  if (!prompt || prompt.number === promptNumber) return;
  promptNumber = prompt.number;
  write("prompt-words", prompt.message);
  show("reading", prompt.takes_reading);
  $("reading").value = "";
  // Neither a double click nor a held key may answer a prompt that nobody has read.
  $("answer").disabled = true;
  setTimeout(() => ($("answer").disabled = false), DOUBLE_CLICK_MS);
  $("prompt").focus();
}

function renderEnding() {
  const messages = (safe) => state.parked.filter((one) => one.safe === safe).map((one) => one.message);
  const [parked, unparked] = [messages(true), messages(false)];
  list("unparked-list", unparked.map(capital));
  show("unparked", unparked.length);
  if (!state.outcome) return;
  const { kind, lines } = state.outcome;
  const judged = kind === "pass" || kind === "fail";
  $("outcome").dataset.kind = kind;
  write("outcome-title", OUTCOMES[kind] + (judged && state.simulated ? " (simulated)" : ""));
  list("outcome-lines", lines);
  write("parked", parked.length ? `Parked: ${parked.join(", ")}.` : "");
  if (!$("outcome").hidden) return;
  renderResults(state.outcome);
  scrollTo(0, 0);
  show("outcome", true);
}

function renderResults({ figures = [], report, report_path }) {
  for (const [name, value] of figures) {
    const pair = $("figure").content.cloneNode(true);
    pair.querySelector("dt").textContent = name;
    pair.querySelector("dd").textContent = value;
    $("figures").append(pair);
  }
  show("figures", figures.length);
  show("to-report", report_path);
  write("report-path", report_path);
  show("report", report);
  if (report) $("report").href = URL.createObjectURL(new Blob([report], { type: "text/html" }));
}

function renderRun(run) {
  const over = Boolean(state.outcome);
  show("progress", run.captures || !over);
  write("count", run.captures ? `${run.done} of ${run.captures} captures` : "Starting");
  write("left", run.left && !over ? `about ${run.left} left` : "");
  Object.assign($("run-bar"), { max: run.captures || 1, value: run.done });
  show("now", !over);
  write("step", run.step);
  write("conditions", run.conditions);
  write("doing", state.prompt ? "Paused" : run.doing);
  show("doing-bar", run.doing_share !== null);
  $("doing-bar").value = run.doing_share ?? 0;
  show("parts", run.parts.length);
  const rows = $("parts").children;
  while (rows.length < run.parts.length) $("parts").append($("part").content.cloneNode(true));
  run.parts.forEach((part, index) => renderPart(rows[index], part));
  show("no-curve", !run.curves.length);
  const figures = $("curves").children;
  while (figures.length < run.curves.length) $("curves").append($("curve").content.cloneNode(true));
  run.curves.forEach((curve, index) => renderCurve(figures[index], curve));
}

function renderPart(element, { part, done, captures, state }) {
  element.dataset.state = state;
  element.querySelector("strong").textContent = part;
  element.querySelector("span").textContent = state || `${done} of ${captures}`;
  Object.assign(element.querySelector("progress"), { max: captures || 1, value: done, ariaLabel: part });
}

function renderCurve(element, curve) {
  const { role, temperature_c, target_c, band_k, held_s, hold_s } = curve;
  const inside = Math.abs(temperature_c - target_c) <= band_k;
  const settled = inside && held_s >= hold_s;
  const holding = inside ? `held ${held_s.toFixed(0)} of ${hold_s} s` : "outside the band";
  const reading = `${settled ? "settled at " : ""}${temperature_c.toFixed(2)} °C`;
  const aim = `${+target_c.toFixed(2)} °C ± ${+band_k.toPrecision(3)} K`;
  element.querySelector("strong").textContent = `${capital(role)} ${reading}`;
  element.querySelector("span").textContent = settled ? aim : `${aim}: ${holding}`;
  drawSettling(element.querySelector("svg"), curve);
}

function renderView(view) {
  const setting = `${view.integration_time} ${view.flat}`;
  if (setting !== focus.setting) {
    focus = { setting, values: [], best: 0 };
    if (document.activeElement !== $("time")) $("time").value = view.integration_time ?? "";
  }
  $("controls").disabled = Boolean(state.outcome);
  $("time").disabled = $("set-time").disabled = !view.adjustable;
  const notes = [
    view.integration_time && `Now ${view.integration_time}.`,
    view.adjustable ? view.limits && `From ${view.limits.join(" to ")}.` : "It cannot be set.",
  ];
  write("time-note", notes.filter(Boolean).join(" "));
  write("refusal", view.refusal);
  show("flat-shutter", view.has_shutter);
  for (const button of document.querySelectorAll("[data-flat]")) {
    button.setAttribute("aria-pressed", button.dataset.flat === view.flat);
  }
}

function renderFrame() {
  const [rows, columns] = frame.shape;
  for (const id of ["frame", "levels"]) show(id, true);
  show("no-frame", false);
  if ($("picture").src !== frame.picture) $("picture").src = frame.picture;
  $("picture").classList.toggle("coarse", $("picture").clientWidth > 2 * columns);
  const span = `Black to white is ${frame.span_dn.toFixed(0)} DN.`;
  write("scale", `${FLATS[state.view?.flat ?? "none"]}, ${columns} × ${rows}. ${span}`);
  write("level", `${frame.level_percent.toFixed(1)} %`);
  write("saturated", share(frame.saturated_percent));
  write("at-zero", share(frame.at_zero_percent));
  drawHistogram($("histogram"), frame);
  if (!state.view) return;
  show("focusing", true);
  write("focus", figure(frame.focus_dn));
  write("best", `best so far ${figure(Math.max(focus.best, frame.focus_dn))}`);
  drawFocus($("focus-trace"), focus.values, FOCUS_SLOTS, focus.best);
}

function accept(news) {
  state = news;
  if (news.frame) {
    frame = news.frame;
    focus.values = [...focus.values, frame.focus_dn].slice(-FOCUS_SLOTS);
    focus.best = Math.max(focus.best, frame.focus_dn);
  }
  render();
}

// The station sets the pace, by holding each request for a moment.
async function follow() {
  while (!state?.outcome) {
    const query = document.hidden && frame ? { page } : { page, frame: frame?.number ?? 0 };
    const response = await request("GET", "state", query).catch(() => null);
    if (response?.status === 403) {
      return showLost("Wrong address", "Open the whole address that the station printed, with its token.");
    }
    const news = response?.ok && (await response.json().catch(() => null));
    if (news) {
      accept(news);
    } else {
      showLost("No contact with the station", "This page cannot tell whether the bench is parked. Look at the station's terminal.");
      await new Promise((wake) => setTimeout(wake, 1000));
    }
  }
}

$("answer").onclick = () => act("answer", `${promptNumber} ${$("reading").value}`.trim());
$("reading").onkeydown = (event) => event.key === "Enter" && $("answer").click();
$("stop").onclick = () => (state.run ? $("confirm").showModal() : act("stop"));
$("keep-going").onclick = () => $("confirm").close();
$("really-stop").onclick = () => {
  $("confirm").close();
  act("stop");
};
$("exposure").onsubmit = (event) => {
  event.preventDefault();
  act("integration_time", $("time").value);
};
for (const button of document.querySelectorAll("[data-flat]")) {
  button.onclick = () => {
    focus.setting = null;
    act("flat", button.dataset.flat);
  };
}
addEventListener("resize", () => state?.outcome && render());
follow();

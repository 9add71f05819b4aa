// The dashboard: asks the API, and hands the answers to charts.js.
"use strict";

const REFRESH_MS = 10000, MOST_IN_A_HEAT_MAP = 400, MOST_VERSIONS = 200;
// What is on the page. Each new drawing replaces it, so a slow answer cannot land on a newer page.
let view = {};

async function ask(path, query = {}) {
  const key = sessionStorage.getItem("covcast-key");
  const pairs = Object.entries(query).flatMap(([name, value]) => [value].flat().map((v) => [name, v]));
  const response = await fetch(`v1/${path}?${new URLSearchParams(pairs)}`, {
    headers: key ? { Authorization: `Bearer ${key}` } : {},
    signal: AbortSignal.timeout(path === "models" ? REFRESH_MS : 12 * REFRESH_MS),
  });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.detail), { status: response.status });
  return body;
}

function reveal(id) {
  for (const other of ["login", "welcome", "board"]) $(other).hidden = other !== id;
  for (const label of document.querySelectorAll(".choice")) label.hidden = id !== "board";
}

function complain(message) {
  Object.assign($("error"), { textContent: message, hidden: !message });
}

const plural = (count, word) => `${count.toLocaleString("en")} ${word}${count === 1 ? "" : "s"}`;
const moment = (time) => `${time.slice(0, 16).replace("T", " ")} UTC`;

async function refresh() {
  let models;
  try {
    models = await ask("models");
  } catch (error) {
    view = {};
    if (error.status !== 401) return complain(`The service does not answer, so this page may be out of date. ${error.message}`);
    complain(sessionStorage.getItem("covcast-key") ? error.message : "");
    return reveal("login");
  }
  complain("");
  reveal(models.length ? "board" : "welcome");
  if (!models.length) return;
  const wanted = $("model").value || location.hash.slice(1);
  const model = models.find((m) => m.name === wanted) ?? models[0];
  const state = JSON.stringify([models.map((m) => m.name), model, $("horizon").value]);
  if (state === view.state) return;
  fillSelect("model", models.map((m) => [m.name, m.name]));
  $("model").value = model.name;
  fillSelect("horizon", model.horizons.map((h) => [h, plural(h, "session")]));
  view = { model, state: JSON.stringify([models.map((m) => m.name), model, $("horizon").value]) };
  await draw(view);
}

// Runs one part of the page. If it fails, its charts say why, and the other parts go on.
async function part(own, ids, work) {
  try {
    const paint = await work();
    if (own === view) paint();
  } catch (error) {
    if (own !== view) return;
    ids.forEach((id) => say(id, error.message));
    if (!(error.status < 500)) own.state = null;
  }
}

async function draw(own) {
  const { model } = own, path = `models/${model.name}`, horizon = $("horizon").value;
  delete document.body.dataset.ready;
  $("charts").hidden = !model.live_version;
  drawStatus(own);
  if (model.live_version) {
    for (const id of ["term", "heat", "track", "sweep", "bias", "gain", "var"]) say(id, "Loading…");
    $("slider-box").hidden = true;
    await part(own, ["term", "heat"], async () => {
      own.term = await Promise.all(model.horizons.map((h) => ask(`${path}/volatilities`, { horizon: h, scale: "annual" })));
      return () => { fillAssets(own.term[0].assets); drawTerm(own.term); drawStatus(own); };
    });
    await Promise.all([
      own.term && drawCorrelations(own),
      part(own, ["track", "bias", "gain", "var"], async () => {
        own.calibration = await ask(`${path}/calibration`, { horizon });
        return () => { drawTrack(own.calibration); drawCalibration(own.calibration, "an EWMA"); drawStatus(own); };
      }),
      part(own, ["sweep"], async () => {
        own.sweep = await ask(`${path}/sweep`, { horizon, scale: "annual" });
        return () => setUpSlider(own.sweep);
      }),
      part(own, [], async () => {
        const versions = await ask(`${path}/versions`);
        return () => drawVersions(versions);
      }),
    ]);
  }
  if (own === view) document.body.dataset.ready = model.name;
}

function drawStatus({ model, term, calibration }) {
  const answer = term?.find((a) => String(a.horizon) === $("horizon").value);
  const job = model.last_job, stale = model.stale_sessions;
  const tile = (title, value, detail, tone) => {
    const box = element("div", "", "tile");
    box.append(element("span", title), element("b", value, tone), element("span", detail));
    return box;
  };
  const tiles = [
    stale === null
      ? tile("Freshness", "No forecast yet", `Run: covcast refit ${model.name}`, "warn")
      : tile("Freshness", stale ? `${plural(stale, "session")} stale` : "Fresh", `As of ${model.as_of}`, stale ? "bad" : "good"),
    tile("Last refit", job ? job.status[0].toUpperCase() + job.status.slice(1) : "None",
      job ? moment(job.finished_at ?? job.queued_at) : "", { succeeded: "good", failed: "bad" }[job?.status]),
  ];
  if (answer) {
    const features = answer.features_through ? `Features through ${answer.features_through}` : "No outside features";
    const excluded = Object.keys(answer.excluded).length;
    tiles.push(
      tile("Live version", `${answer.version}${model.held ? ", held" : ""}`,
        `${model.spec.name}, ${plural(answer.assets.length, "asset")}${excluded ? `, ${excluded} excluded` : ""}`, model.held ? "warn" : ""),
      tile("Forecast for", answer.target_start, answer.horizon > 1 ? `to ${answer.target_end}` : "One session"),
      tile("Returns through", answer.returns_through, features),
    );
  }
  $("tiles").replaceChildren(...tiles);
  const reasons = Object.entries(Object.groupBy(Object.entries(answer?.excluded ?? {}), ([, reason]) => reason));
  fillList("notes", [
    ...model.warnings,
    ...(model.refit_due && job?.status !== "failed" ? ["There is new data that has not been fitted yet."] : []),
    // The first tile says how stale it is.
    ...(answer?.warnings.slice(answer.stale_sessions ? 1 : 0) ?? []),
    ...reasons.slice(0, 5).map(([reason, names]) => `Excluded, as ${reason}: ${names.map(([name]) => name).join(", ")}.`),
    ...(calibration?.days ? calibration.warnings : []),
  ]);
}

function drawCorrelations(own) {
  const { model } = own, assets = own.term[0].assets, date = own.date ?? model.as_of;
  Object.assign($("date"), { value: date, max: model.as_of });
  const query = { horizon: $("horizon").value, ...(date < model.as_of && { as_of: date }) };
  if (assets.length > MOST_IN_A_HEAT_MAP) query.assets = assets.slice(0, MOST_IN_A_HEAT_MAP);
  return part(own, ["heat"], async () => {
    const answer = await ask(`models/${model.name}/correlations`, query);
    const source = answer.origin === "backfill" ? "backfilled" : `version ${answer.version}`;
    const cut = query.assets ? ` The first ${MOST_IN_A_HEAT_MAP} assets.` : "";
    return () => date === (own.date ?? model.as_of) && drawHeat(answer.assets, answer.correlations, `As of ${answer.as_of}, ${source}.${cut}`);
  });
}

function drawVersions(versions) {
  fillTable("versions", ["Version", "Made", "Trained on", "Assets", "Data revisions", "Condition number", "Checks"],
    versions.reverse().slice(0, MOST_VERSIONS).map((v) => [
      `${v.version}${v.live ? " (live)" : ""}`, moment(v.created_at), `${v.trained_from} to ${v.trained_through}`, v.assets,
      Object.entries(v.revisions).map((pair) => pair.join(" ")).join(", "),
      Math.round(Math.max(...Object.values(v.condition_numbers))).toLocaleString("en"), v.rejection ?? "Passed",
    ]));
}

$("model").onchange = () => { location.hash = $("model").value; refresh(); };
$("horizon").onchange = refresh;
$("date").onchange = () => {
  if ($("date").value < "1800" || !view.term) return;
  view.date = $("date").value;
  drawCorrelations(view);
};
$("asset").onchange = () => {
  if (view.term) drawTerm(view.term);
  if (view.calibration) drawTrack(view.calibration);
  if (view.sweep) drawSweep(view.sweep);
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("covcast-key", $("key").value.replace(/[^!-~]/g, ""));
  $("key").value = "";
  refresh();
};
setInterval(refresh, REFRESH_MS);
refresh();

"use strict";
const report = JSON.parse($("data").textContent);
$("heading").textContent = report.heading;
fillList("notes", report.notes);
fillTable("scores", report.header, report.rows);
fillAssets(Object.keys(report.calibration.volatility));
drawHeat(report.assets, report.correlations, `The last forecast, for ${report.date}.`);
drawCalibration(report.calibration);
if (report.sweep) setUpSlider(report.sweep);
else say("sweep", "The model uses no column of features, such as VIX.");

$("asset").onchange = () => {
  drawTrack(report.calibration);
  drawTerm(report.term, report.calibration.basis, " From a fit on all the data.");
  if (report.sweep) drawSweep(report.sweep);
};
$("asset").onchange();

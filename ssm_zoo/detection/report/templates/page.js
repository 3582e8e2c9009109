"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const [chart, choice] = [byId("chart"), byId("choice")];
  const config = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: "autosize",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
  };

  function draw(element, figure) {
    const traces = figure.data.map((trace) => ({ x: data.times[trace.times], ...trace }));
    const layout = {
      font: { family: "system-ui, sans-serif", size: 13 },
      margin: { l: 60, r: 15, t: 30, b: 45 },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
      hovermode: "closest",
      hoverlabel: { align: "left", bgcolor: "white", font: { color: "#1c1c1c" } },
      ...structuredClone(figure.layout),
    };
    return Plotly.newPlot(element, traces, layout, config);
  }

  // The range of one vertical axis' traces between two times, or null if they show nothing there.
  function heightInView(axis, isLog, [start, stop]) {
    const comparable = (time) => (typeof time === "string" ? time.replace("T", " ") : time);
    [start, stop] = [comparable(start), comparable(stop)];
    let [low, high] = [Infinity, -Infinity];
    for (const trace of chart.data) {
      if (trace.visible === "legendonly" || (trace.yaxis ?? "y") !== axis) continue;
      trace.y.forEach((value, row) => {
        const [time, y] = [comparable(trace.x[row]), isLog ? Math.log10(value) : value];
        if (value === null || !Number.isFinite(y) || time < start || time > stop) return;
        [low, high] = [Math.min(low, y), Math.max(high, y)];
      });
    }
    const margin = 0.08 * (high - low);
    return margin > 0 ? [low - margin, high + margin] : null;
  }

  // Plotly leaves the vertical axes alone when time is zoomed, so fit them to what is in view.
  function fitHeight(change) {
    if (!Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
    const { layout } = chart;
    const update = {};
    for (const [axis, name] of [["y", "yaxis"], ["y2", "yaxis2"]]) {
      if (!layout[name]) continue;
      const isLog = layout[name].type === "log";
      const range = !layout.xaxis.autorange && heightInView(axis, isLog, layout.xaxis.range);
      update[range ? `${name}.range` : `${name}.autorange`] = range || true;
    }
    Plotly.relayout(chart, update);
  }

  async function show(place, first, last) {
    const figure = data.charts[place];
    if (choice) choice.selectedIndex = place;
    await draw(chart, figure);
    chart.on("plotly_relayout", fitHeight);
    if (first === undefined) return;
    const time = data.times[figure.times];
    await Plotly.relayout(chart, { "xaxis.range": [time[first], time[last]] });
  }

  for (const row of document.querySelectorAll("tr[data-show]")) {
    row.addEventListener("click", () => {
      show(...row.dataset.show.split(" ").map(Number));
      byId("series").scrollIntoView({ block: "nearest" });
    });
    row.addEventListener("keydown", (event) => event.key === "Enter" && row.click());
  }
  for (const button of document.querySelectorAll(".unfold")) {
    button.parentElement.classList.add("folded");
    button.addEventListener("click", () => button.parentElement.classList.remove("folded"));
  }
  choice?.addEventListener("change", () => show(choice.selectedIndex));
  if (data.overview) draw(byId("overview"), data.overview);
  show(0);
})();

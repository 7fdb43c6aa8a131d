"""The comparison as one small picture."""

from pathlib import Path

from peer_tools.dynamic import OURS, Run

COLOURS = {OURS: "#c0392b", "METIS": "#2b6ca3", "Scotch": "#3a8f5c", "KaMinPar": "#8a6d1f"}
MARKERS = {OURS: "o", "METIS": "s", "Scotch": "^", "KaMinPar": "D"}


def draw(file: Path, best: dict[str, dict[str, Run]], ratios: dict[str, tuple[float, float]]) -> None:
    """`best` has each tool's best run by case, and `ratios` each tool's cut and time over those of METIS."""
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, max(3.5, 1.2 + 0.17 * len(best))), layout="constrained")
    lost, trade = figure.subplots(1, 2, width_ratios=(3, 2))
    for tool, colour in COLOURS.items():
        points = [(100 * runs[tool].lost, row) for row, runs in enumerate(best.values()) if tool in runs]
        if points:
            lost.scatter(*zip(*points, strict=True), s=18, color=colour, marker=MARKERS[tool], label=tool, zorder=2)
    lost.set_yticks(range(len(best)), list(best), fontsize=8)
    lost.set(xscale="log", xlabel="time lost, % of the ideal", title="Series: peers at their best settings")
    lost.invert_yaxis()
    lost.grid(color="0.9")
    figure.legend(loc="outside lower center", ncols=len(COLOURS), frameon=False)
    for name, (cut, seconds) in ratios.items():
        tool, _, setting = name.partition(" ")
        trade.scatter(seconds, cut, s=24, color=COLOURS[tool], marker=MARKERS[tool])
        trade.annotate(setting, (seconds, cut), xytext=(4, 3), textcoords="offset points", fontsize=8)
    trade.set(xscale="log", xlabel="time over METIS's", ylabel="cut over METIS's", title="Graphs from scratch")
    trade.margins(0.2)
    for axes in (lost, trade):
        axes.xaxis.set_major_formatter("{x:g}")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, dpi=100)

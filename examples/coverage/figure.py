"""Draw the study's results from their file: python -m examples.coverage.figure [--results DIR] [--out DIR]"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from examples.coverage.parts import PARTS
from examples.coverage.results import FOLDER, Record
from examples.coverage.scenarios import FIRST_GUARDED_CELL, FIRST_LONG_CELL, USUAL_CELLS
from examples.coverage.scoring import COVERAGE, Z

BLUE, RED, GREY = "#0072B2", "#D55E00", "#666666"
PANELS = (  # the column, its title, and the value to compare it with
    ("covers_pct", "Coverage, %", 95.0),
    ("width_ratio", "Width over\ncounterpart's", 1.0),
    ("bias_in_sd", "Bias, in\nposterior sds", 0.0),
)
WIDEST = 1.5  # a larger ratio of widths is written out, since it would squeeze the rest together


def section(row: Record) -> str:
    if row["part"] != "differences":
        return PARTS[row["part"]].title
    if (position := int(row["position"])) < USUAL_CELLS:
        return "Ordinary trials"
    if position < FIRST_LONG_CELL:
        return "Small groups and few events"
    return "Long follow-up" if position < FIRST_GUARDED_CELL else "Where the defaults step in"


def label(row: Record) -> str:
    cell, sizes, quantity = row["cell"], row["subjects"].split(" + "), row["quantity"]
    if len(sizes) > 2 and ", arm " in quantity:  # only the two arms that are compared
        cell, sizes = f"{len(sizes)} groups", [sizes[0], sizes[int(quantity.split()[-1]) - 1]]
    quantity = quantity.removeprefix("RMST difference").removeprefix(", ").replace(" difference", "")
    return f"{cell}{': ' * bool(quantity)}{quantity} ({' + '.join(sizes)})"


def drawn(sections: Mapping[str, list[Record]]) -> Figure:
    lines = [line for title, rows in sections.items() for line in (title, *rows)]
    heights = np.array([at for at, line in enumerate(lines) if not isinstance(line, str)])
    rows = [row for rows in sections.values() for row in rows]

    def column(name: str) -> np.ndarray:
        return np.array([float(row[name] or "nan") for row in rows])

    figure = Figure(figsize=(9.0, 1.3 + 0.185 * len(lines)), layout="constrained")
    axes = figure.subplots(1, len(PANELS), sharey=True, width_ratios=(2.2, 1, 1))
    misses = np.array([row["meets_bounds"] == "no" for row in rows])
    for ax, (name, title, mark) in zip(axes, PANELS, strict=True):
        ax.axvline(mark, color="black", linewidth=0.8)
        ax.plot(column(name)[~misses], heights[~misses], "o", color=BLUE, markersize=4.5, label="posterior", zorder=3)
        if misses.any():
            ax.plot(column(name)[misses], heights[misses], "s", color=RED, label="misses its bounds", zorder=3)
        ax.set_title(title, fontsize=10)
        ax.set_yticks(heights, minor=True)
        ax.grid(which="minor", axis="y", color="0.92")
        ax.grid(axis="x", color="0.92")
        ax.tick_params(axis="x", labelsize=9, top=True, labeltop=True)
        ax.tick_params(axis="y", which="both", length=0)

    widths = column("width_ratio")
    if (widths > WIDEST).any():
        axes[1].set_xlim(np.nanmin(widths) - 0.05, WIDEST)
    for height, width in zip(heights[widths > WIDEST], widths[widths > WIDEST], strict=True):
        axes[1].text(WIDEST, height, f"{width:.1f} →", color=BLUE, fontsize=9, ha="right", va="center")

    covers, is_like = column("covers_pct"), np.array([row["counterpart_is_like"] == "yes" for row in rows])
    error = Z * np.sqrt(covers * (100 - covers) / column("trials"))
    axes[0].hlines(heights, covers - error, covers + error, BLUE, linewidth=1, label="95% Monte Carlo interval")
    theirs = column("counterpart_covers_pct")[is_like]
    axes[0].plot(theirs, heights[is_like], "o", color=GREY, fillstyle="none", label="frequentist counterpart")
    axes[0].set_ylim(len(lines) - 0.3, -0.7)
    axes[0].set_yticks(range(len(lines)), [one if isinstance(one, str) else label(one) for one in lines], fontsize=9)
    for text, line in zip(axes[0].get_yticklabels(), lines, strict=True):
        text.set_fontweight("bold" if isinstance(line, str) else "normal")
    axes[0].yaxis.remove_overlapping_locs = False
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower right", ncols=4, fontsize=9, frameon=False)
    return figure


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=FOLDER)
    parser.add_argument("--out", type=Path, default=FOLDER.with_name("figures"))
    arguments = parser.parse_args(argv)
    if not (rows := [row for row in COVERAGE.read(arguments.results) if row["method"] == "averaged"]):
        parser.error(f"there are no results of the default method in {COVERAGE.path(arguments.results)}")

    figures: dict[str, dict[str, list[Record]]] = {}
    for row in sorted(rows, key=lambda row: (list(PARTS).index(row["part"]), int(row["position"]))):
        name = {"differences": "coverage_plain", "reviews": "coverage_reviews"}.get(row["part"], "coverage_further")
        figures.setdefault(name, {}).setdefault(section(row), []).append(row)
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name, sections in figures.items():
        drawn(sections).savefig(arguments.out / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()

"""PSNR against time: `python -m benchmarks.plot QUALITY.json SPEED.json OUT.png`."""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

# Programs that the benchmarks do not run: (Y on city, dB), as docs/benchmarks.md gives them.
REFERENCES = {"VNLB, authors' C++": (400, 33.01), "V-BM3D with flow, C++": (31, 31.37)}


def main(quality_path: str, speed_path: str, destination: str) -> None:
    quality, times = json.loads(Path(quality_path).read_text()), json.loads(Path(speed_path).read_text())["city"]
    series = {
        label: {name: (times.get(name, times["Y"])["Y"], row["mean"]) for name, row in quality[part].items()}
        for label, part in (("vdenoise", "white"), ("peers, same run", "peers"))
    }
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for (label, points), marker in zip((series | {"peers, measured apart": REFERENCES}).items(), "os^", strict=True):
        axes.scatter(*zip(*points.values(), strict=True), label=label, marker=marker)
        for name, point in points.items():
            axes.annotate(name, point, (6, 0), textcoords="offset points", va="center", fontsize=9)
    axes.set(
        xscale="log",
        xlabel="Time on city (V-BM3D plugin = 1)",
        ylabel="Mean PSNR of the eight cases, dB",
        xlim=(0.25, 4000),
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(y=0.1)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(destination, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])

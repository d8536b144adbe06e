"""Draws an experiment as a figure, with time beside traffic. This needs matplotlib."""

import io
from collections import defaultdict
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ppmcsa.bench.experiments import Experiment, Point

_COLOURS = {"original": "#8a4fb5", "improved": "#d9730d", "search": "#0b66c3"}
_STYLES = ("o-", "s--", "^:")
_LEAST_SPAN = 10  # On a narrower scale, noise would look like a trend.


def draw(experiment: Experiment, points: Sequence[Point]) -> bytes:
    """Return the figure as a PNG. Its scales are logarithmic, since the circuits lie far apart."""
    fixed = [name for name in ("sellers", "buyers") if name != experiment.varies]
    series = defaultdict(list)
    for point in points:
        size = ", ".join(f"{getattr(point, name):,} {name}" for name in fixed)
        series[point.circuit, size].append(point)
    sizes = list(dict.fromkeys(size for _, size in series))

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    figure.suptitle(experiment.title)
    time, traffic = figure.subplots(1, 2)
    for circuit, size in sorted(series, key=lambda key: experiment.circuits.index(key[0])):
        line, style = series[circuit, size], _STYLES[sizes.index(size)]
        x = [getattr(p, experiment.varies) for p in line]
        look = {"c": _COLOURS[circuit], "ms": 4}
        time.plot(x, [p.clearing_seconds for p in line], style, label=f"{circuit}, {size}", **look)
        traffic.plot(x, [p.bytes / 1e6 for p in line], style, **look)
    for axes, label in ((time, "clearing time (s)"), (traffic, "traffic (MB)")):
        ticks = sorted({getattr(point, experiment.varies) for point in points})
        axes.set(xlabel=experiment.varies, ylabel=label, yscale="log", xticks=ticks)
        low, high = axes.get_ylim()
        spare = (_LEAST_SPAN * low / high) ** 0.5
        if spare > 1:
            axes.set_ylim(low / spare, high * spare)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(color="#e3e7ed")
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()

"""Timing, and the rows of the table."""

import time


def fastest_s(work, repeats=7):
    """The best of several runs, after one that warms up."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def ratio_row(work, ours, theirs, unit, *, least=None, most=None):
    ratio = ours / theirs
    target = f"{least} or more" if least else f"{most} or less" if most else ""
    met = (not least or ratio >= least) and (not most or ratio <= most)
    _print(
        work, f"{_figure(ours)} {unit}", f"{_figure(theirs)} {unit}", _figure(ratio), target, met
    )


def limit_row(work, ours, unit, *, least=None, most=None):
    target = f"{least} {unit} or more" if least else f"under {most} {unit}"
    met = ours >= least if least else ours < most
    _print(work, f"{_figure(ours)} {unit}", "", _figure(ours / (least or most)), target, met)


def _figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _print(*cells):
    *cells, target, met = cells
    print(
        "|",
        " | ".join([*cells, target, ("met" if met else "MISSED") if target else ""]),
        "|",
        flush=True,
    )

"""The results as Markdown. A ratio above 1 is in bayescov's favour."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from benchmarks.peers.timing import ERROR

Results = dict[str, dict[str, dict[str, Any]]]  # by system, solver and measurement
Rows = Iterator[list[str]]

SOLVER_LABELS = {"pymc": "DifferentialEquation"}
SAMPLER_LABELS = {
    "pydiffsol": "pydiffsol, nutpie",
    "diffrax": "diffrax, NumPyro",
    "sunode": "sunode, nutpie",
    "pymc": "DifferentialEquation, nutpie",
    "scipy": "SciPy, adaptive Metropolis",
}


def show(title: str, rows: Iterable[list[str]]) -> None:
    header, *body = rows
    if body:
        lines = ("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *body))
        print(f"\n### {title}\n", *lines, sep="\n", flush=True)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _compared(
    results: Results,
    key: str,
    figure: Callable[[Any], float] = float,
    remark: Callable[[Any], str] = lambda _: "",
    sampling: bool = False,
) -> Rows:
    """A row for each system that ``key`` was measured on. More is better for sampling, and less for the rest."""
    results = {system: row for system, row in results.items() if any(key in each for each in row.values())}
    every = dict.fromkeys(solver for row in results.values() for solver in row)
    solvers = [solver for solver in every if sampling or solver != "scipy"]
    labels = SAMPLER_LABELS if sampling else SOLVER_LABELS
    yield ["system", *(labels.get(solver, solver) for solver in solvers), "against the best peer"]
    for system, row in results.items():
        row = {solver: row.get(solver, {"ended": "not run"}) for solver in solvers}
        figures = {solver: figure(row[solver][key]) for solver in solvers if row[solver].get(key) is not None}
        ours = figures.get("bayescov")
        ratios = {peer: (its / ours) ** (-1 if sampling else 1) for peer, its in figures.items() if ours}
        ratios.pop("bayescov", None)
        cells = []
        for solver in solvers:
            if solver not in figures:
                cells.append(row[solver].get("ended", "too few draws" if key in row[solver] else "error not reached"))
                continue
            ratio = f" ({_number(ratios[solver])}×)" if solver in ratios else ""
            cells.append(_number(figures[solver]) + ratio + remark(row[solver][key]))
        least = min(ratios.values(), default=None)
        yield [system, *cells, "" if least is None else f"{_number(least)}×" + " **we lose**" * (least < 1)]


def _modes(results: Results) -> Rows:
    yield ["system", "solver", "mode", "tolerance", "error"]
    for system, row in results.items():
        for solver, measured in row.items():
            if best := measured.get("timing"):
                cut = "; later steps: " + measured["ended"] if "ended" in measured else ""
                name = SOLVER_LABELS.get(solver, solver)
                yield [system, name, best.mode + cut, f"{best.tolerance:.1e}", f"{best.error:.1e}"]


def _gradient_cost(results: Results) -> Rows:
    yield ["system", "solution, µs", "with the gradient, µs", "the gradient, in solutions", "both, in solutions"]
    for system, row in results.items():
        if alone := row.get("bayescov", {}).get("solution"):
            both = row["bayescov"]["timing"].seconds
            yield [system, *map(_number, (1e6 * alone, 1e6 * both, both / alone - 1, both / alone))]


def _growth(results: Results) -> Rows:
    yield ["ten times the", "solver", "time", "peak memory", "memory of one call"]
    for what, system in (("days (SIHC)", "sihc"), ("states (SEIR by age)", "seir")):
        for solver, large in results.get(f"{system}-x10", {}).items():
            small = results.get(system, {}).get(solver, {})
            if "timing" in small and "timing" in large:
                ratios = [large["timing"].seconds / small["timing"].seconds]
                ratios += [large[key] / small[key] if key in small else None for key in ("memory", "allocated")]
                yield [what, SOLVER_LABELS.get(solver, solver), *(f"{_number(x)}×" if x else "" for x in ratios)]


def show_all(results: Results) -> None:
    def trust(efficiency: Any) -> str:
        seeds, flag = " to ".join(map(_number, efficiency.spread)), " (unconverged)" * (efficiency.r_hat > 1.05)
        return f"; {seeds}; ESS {efficiency.ess:,.0f}, R-hat {efficiency.r_hat:.2f}{flag}"

    timings = _compared(results, "timing", lambda timing: 1e6 * timing.seconds)
    show(f"Solution and gradient, µs, at an error of {ERROR:g}", timings)
    show("The cost of bayescov's gradient", _gradient_cost(results))
    show("Growth", _growth(results))
    show("Effective samples a second", _compared(results, "efficiency", lambda e: e.per_second, trust, sampling=True))
    started = {system: row for system, row in results.items() if any("cold" in each for each in row.values())}
    show("Start to first solution and gradient, seconds, cold caches", _compared(started, "cold"))
    show("The same, warm caches", _compared(started, "started"))
    show("Peak memory by then, MB", _compared(results, "memory"))
    show("The best modes", _modes(results))

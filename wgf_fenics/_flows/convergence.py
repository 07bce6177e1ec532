"""Measure how fast a flow's error falls as the mesh and the steps are refined."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import positive
from .._base.errors import InputError
from .._base.parallel import on_root, together, total, users_input
from .._base.public import Public
from .._mesh import Mesh
from .._output.store.files import replacing


class _Flow(Protocol):
    @property
    def mesh(self) -> Mesh: ...

    @property
    def steps(self) -> Callable[..., Iterable[Any]]: ...


@dataclass(frozen=True, eq=False)
class ConvergenceStudy(metaclass=Public):
    """The errors of a sequence of runs, the same on every rank. `print` shows them as a table.

    Attributes:
        h: Each run's mesh size.
        dt: Each run's mean step.
        errors: Each run's error: the sum over steps and cells of dt * volume * |difference|.

    Example:
        >>> def make_flow(h):
        ...     return wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 1 + x[0])
        >>> study = wgf.convergence_study(make_flow, h=0.1, dt=[0.04, 0.02, 0.01], t_end=0.08)
        >>> study.errors.shape, study.rates.shape
        ((2,), (1,))
        >>> study.plot("orders.png")
    """

    h: Array
    dt: Array
    errors: Array
    _comm: MPI.Comm = field(repr=False)

    @property
    def rates(self) -> Array:
        """The order between each run and the next: in h, or in dt if h stays the same."""
        return np.diff(np.log(self.errors)) / np.diff(np.log(self._sizes))

    @property
    def slope(self) -> float:
        """The order fitted to all runs by least squares."""
        return float(np.polyfit(np.log(self._sizes), np.log(self.errors), 1)[0])

    @property
    def _sizes(self) -> Array:
        return self.h if np.ptp(self.h) else self.dt

    def __str__(self) -> str:
        rates = ["", *(f"{rate:.3f}" for rate in self.rates)]
        rows = [
            f"{h:10.4g} {dt:10.4g} {error:11.3e} {rate:>7}".rstrip()
            for h, dt, error, rate in zip(self.h, self.dt, self.errors, rates, strict=True)
        ]
        header = f"{'h':>10} {'dt':>10} {'error':>11} {'rate':>7}"
        return "\n".join([header, *rows, f"fitted slope {self.slope:.3f}"])

    def plot(self, path: str | PathLike[str]) -> None:
        """Collective. Save the errors to `path` on logarithmic axes, beside the slopes 1 and 2."""
        on_root(self._comm, f"Saving the plot {path}", partial(self._draw, Path(path)))

    def _draw(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(5, 4), layout="constrained")
        axes, sizes = figure.subplots(), self._sizes
        axes.loglog(sizes, self.errors, "o-", label=f"fitted slope {self.slope:.2f}")
        for order, style in (1, ":"), (2, "--"):
            guide = self.errors[0] * (sizes / sizes[0]) ** order
            axes.loglog(sizes, guide, style, color="gray", label=f"slope {order}")
        axes.set(xlabel="h" if sizes is self.h else "dt", ylabel="error in $L^1(L^1)$")
        axes.set_xticks(sizes, [f"{size:.3g}" for size in sizes])
        axes.set_xticks([], minor=True)
        axes.legend()
        target = path if path.suffix else path.with_suffix(".png")
        path.parent.mkdir(parents=True, exist_ok=True)
        with users_input(f"Saving the plot {path}"), replacing(target) as file:
            figure.savefig(file, format=target.suffix[1:], dpi=120)


def convergence_study(
    make_flow: Callable[[float], _Flow],
    *,
    h: float | Sequence[float],
    dt: float | Sequence[float | Sequence[float]],
    t_end: float,
    exact: Callable[[float, Array], ArrayLike] | None = None,
    **options: Any,
) -> ConvergenceStudy:
    """Collective. Run a problem at several resolutions and measure its order of convergence.

    Args:
        make_flow: Builds the flow for a mesh size.
        h: The mesh size of each run, or one for all.
        dt: The step of each run (a number or a list of step lengths), or one number for all.
        t_end: The time at which the runs end.
        exact: The solution, as a function of `t` and `x`. Without it, each run is compared with
            the next, whose steps must include its times, and the last run gets no row.
        **options: Go to `flow.steps`, as `scheme` or `t_start`.

    Example:
        >>> def make_flow(h):
        ...     energy = wgf.Entropy() + wgf.Potential(lambda x: -x[0])
        ...     return wgf.GradientFlow(wgf.interval(round(1 / h)), energy, 1)
        >>> study = wgf.convergence_study(make_flow, h=[0.2, 0.1, 0.05], dt=0.05, t_end=0.1)
        >>> round(study.slope)
        2
    """
    levels = _levels(h, dt, fewest=3 if exact is None else 2)
    flows = (make_flow(size) for size, _ in levels)
    runs = (
        (flow.mesh, flow.steps(t_end, dt=step, **options))
        for flow, (_, step) in zip(flows, levels, strict=True)
    )
    errors = []
    if exact is None:
        for coarse, fine in pairwise(_History.record(*run) for run in runs):
            comm = fine.comm
            errors.append(comm.bcast(on_root(comm, "Comparing runs", partial(coarse.error, fine))))
    else:
        for mesh, states in runs:
            comm = mesh.comm
            errors.append(_error(mesh, states, exact))
    sizes, steps = np.array([(size, np.mean(step)) for size, step in levels[: len(errors)]]).T
    return ConvergenceStudy(sizes, steps, np.array(errors), comm)


def _levels(h: Any, dt: Any, fewest: int) -> list[tuple[float, Any]]:
    """Each run's mesh size and step."""
    count = max(len(list(value)) if np.iterable(value) else 1 for value in (h, dt))
    sizes, steps = (list(value) if np.iterable(value) else [value] * count for value in (h, dt))
    if len(sizes) != len(steps) or count < fewest:
        raise InputError(
            f"This study needs at least {fewest} runs and an h and a dt for each, but got "
            f"{len(sizes)} and {len(steps)}."
        )
    sizes = [positive("h", size) for size in sizes]
    means = [positive("dt", np.mean(list(step)) if np.iterable(step) else step) for step in steps]
    if (np.diff(sizes if np.ptp(sizes) else means) >= 0).any():
        raise InputError("h must fall from each run to the next, or stay the same while dt falls.")
    return list(zip(sizes, steps, strict=True))


def _error(mesh: Mesh, states: Iterable[Any], exact: Callable[[float, Array], ArrayLike]) -> float:
    error = 0.0
    for state in states:
        with together(mesh.comm, "Evaluating the exact solution"):
            with users_input("Evaluating the exact solution"):
                solution = np.broadcast_to(exact(state.t, mesh.centers), state.density.shape)
            if not np.isfinite(solution).all():
                raise InputError(f"The exact solution is not finite at t = {state.t:g}.")
        error += state.dt * (np.abs(state.density - solution) * mesh.volumes).sum()
    return float(total(mesh.comm, error))


@dataclass(frozen=True)
class _History:
    """All states of a run. The cells' data are on rank 0 only."""

    comm: MPI.Comm
    centers: Any
    volumes: Any
    times: Array
    densities: list[Any]

    @classmethod
    def record(cls, mesh: Mesh, states: Iterable[Any]) -> "_History":
        times, densities = zip(*((s.t, mesh.gather(s.density)) for s in states), strict=True)
        cells = mesh.gather(mesh.centers), mesh.gather(mesh.volumes)
        return cls(mesh.comm, *cells, np.array(times), list(densities))

    def error(self, finer: "_History") -> float:
        """The distance from a finer run, which is carried to this run's centres."""
        carry = _linear_interpolation(finer.centers.T, self.centers.T)
        error = 0.0
        for (before, t), density in zip(pairwise(self.times), self.densities[1:], strict=True):
            same = np.abs(finer.times - t).argmin()
            if abs(finer.times[same] - t) > 1e-6 * (t - before):
                raise InputError(
                    f"Without `exact`, each run must pass through the times of the one before, "
                    f"but one misses t = {t:g}. Halve dt from run to run."
                )
            error += (t - before) * (
                abs(density - carry(finer.densities[same])) * self.volumes
            ).sum()
        return error


def _linear_interpolation(sources: Array, targets: Array) -> Callable[[Array], Array]:
    """From the nearest source to each target, along the slope that fits the next nearest."""
    from scipy.spatial import KDTree

    count = min(3 ** sources.shape[1], len(sources))
    near = KDTree(sources).query(targets, np.arange(count) + 1)[1]
    nearest = sources[near[:, :1]]
    weights = ((targets[:, None] - nearest) @ np.linalg.pinv(sources[near] - nearest, 1e-8))[:, 0]
    weights[:, 0] = 1 - weights.sum(axis=1)
    return lambda values: (values[..., near] * weights).sum(axis=-1)

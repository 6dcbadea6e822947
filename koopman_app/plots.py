"""Pictures of a certified controller. This needs matplotlib, the 'plot' extra."""

import io
import math

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koopman_app.results.controller import Controller
from sosmodel.support import Floats

_RUNS = 6  # trajectories; more would hide each other
_MAX_STEPS = 400  # a slow loop is cut off here, since each step calls the plant
_CERTIFIED = "#cfe8cf"


# A fixed height for the titles spares matplotlib a second layout of every axis.
@rc_context({"axes.titley": 1.0})
def draw(controller: Controller) -> Figure:
    """Return a figure of the set that a `controller` certifies.

    With the plant's dynamics it also has trajectories, and V against its bound.

    Examples
    --------
    >>> draw(result.controller).savefig("controller.png")
    """
    system = controller.spec.system
    if system.dynamics is None:
        figure = Figure(figsize=(5.5, 4.2), layout="constrained")
        _certified_set(figure.subplots(), controller, None)
        return figure
    figure = Figure(figsize=(10, 7))
    figure.subplots_adjust(left=0.08, right=0.98, bottom=0.08, top=0.95, hspace=0.32, wspace=0.22)
    (states, inputs), (decay, region) = figure.subplots(2, 2)
    steps = int(
        np.clip(math.log(1e-3) / math.log(max(controller.contraction, 0.1)), 20, _MAX_STEPS)
    )
    run = controller.simulate(_boundary_points(controller), steps, tolerance=1e-6)
    for axes, channel, values, style in (
        (states, system.states, run.x, "default"),
        (inputs, system.inputs, run.u, "steps-post"),
    ):
        for k, name in enumerate(channel.names):
            lines = axes.plot(
                run.t[: len(values)], values[:, :, k], color=f"C{k}", linewidth=1, drawstyle=style
            )
            lines[0].set_label(f" {name}")  # A leading underscore would hide the label.
            for limit in channel.box[k]:
                axes.axhline(limit, color=f"C{k}", linestyle=":", linewidth=1)
        axes.legend(loc="upper right")
    states.set(xlabel="time", title="States from the edge of the certified set")
    inputs.set(xlabel="time", title="Held inputs (dotted: limits)")

    with np.errstate(divide="ignore", invalid="ignore"):
        decay.plot(run.t, np.log10(run.V / controller.level), color="C0", linewidth=1)[0].set_label(
            "true plant"
        )
    bound = np.arange(steps + 1) * math.log10(max(controller.contraction, 1e-9))
    if controller.floor:
        bound = np.maximum(bound, math.log10(controller.floor / controller.level))
    decay.plot(run.t, bound, "k--", label="certified bound")
    decay.set(xlabel="time", ylabel="log10(V / level)", title="V against its certified bound")
    decay.legend(loc="lower left")
    _certified_set(region, controller, run.x)
    return figure


def png(figure: Figure) -> bytes:
    """The figure as the content of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def _boundary_points(controller: Controller) -> Floats:
    """A few certified states near the boundary, far from each other."""
    points = controller.edge_points(200)
    chosen = [points[0]]
    for _ in range(1 if points.shape[1] == 1 else _RUNS - 1):
        distances = np.linalg.norm((points[:, None] - chosen) / controller.extent, axis=2).min(
            axis=1
        )
        chosen.append(points[distances.argmax()])
    return np.array(chosen)


def _certified_set(axes: Axes, controller: Controller, paths: Floats | None) -> None:
    states = controller.spec.system.states
    margins = 0.08 * np.diff(states.box)[:, 0]
    grids = [
        np.linspace(low - gap, high + gap, 201)
        for (low, high), gap in zip(states.box[:2], margins, strict=False)
    ]
    if len(states) == 1:
        V = controller.lyapunov(grids[0][:, None])
        axes.plot(grids[0], V, label="V")
        axes.axhline(controller.level, color="k", linestyle="--", linewidth=1, label="level")
        axes.fill_between(
            grids[0],
            0,
            controller.level,
            where=controller.level >= V,
            color=_CERTIFIED,
            label="certified",
        )
        axes.set(ylim=(0, 2 * controller.level), title="Certified set (dotted: state box)")
        axes.legend(loc="upper center")
    else:
        plane = np.tile(states.equilibrium, (len(grids[1]), len(grids[0]), 1))
        plane[..., 0], plane[..., 1] = np.meshgrid(*grids)
        V = controller.lyapunov(plane)
        axes.contourf(*grids, V, levels=[-1, controller.level], colors=[_CERTIFIED])
        if controller.floor > V.min():
            axes.contourf(*grids, V, levels=[-1, controller.floor], colors=["#7fbf7f"])
        if paths is not None:
            axes.plot(paths[:, :, 0], paths[:, :, 1], color="C0", linewidth=1)
            axes.plot(paths[0, :, 0], paths[0, :, 1], "o", color="C0", markersize=3)
        for limit in states.box[1]:
            axes.axhline(limit, color="0.4", linestyle=":", linewidth=1)
        cut = ", other states at rest" if len(states) > 2 else ""
        axes.set(ylabel=states.names[1], title=f"Certified set{cut} (dotted: state box)")
    for limit in states.box[0]:
        axes.axvline(limit, color="0.4", linestyle=":", linewidth=1)
    axes.set(xlabel=states.names[0])

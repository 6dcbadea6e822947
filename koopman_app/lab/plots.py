"""Pictures of a certified controller. This needs matplotlib, the 'plot' extra."""

import io
import math

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.results.assumption import Assumption, prediction_shares, record_of
from koopman_app.lab.results.controller import Controller, Trajectory, with_best_memory
from sosmodel.support import Floats

_RUNS = 6  # trajectories; more would hide each other
_MAX_STEPS = 400  # a slow loop is cut off here, since each step calls the plant
_MOST_DOTS = 4000  # samples in the picture of the set
_CERTIFIED, _FLOOR = "#cfe8cf", "#7fbf7f"


# A fixed height for the titles spares matplotlib a second layout of every axis.
@rc_context({"axes.titley": 1.0})
def draw(controller: Controller, data: Dataset | None = None) -> Figure:
    """Return a figure of the set that a `controller` certifies, among the samples in `data`.

    With the plant's dynamics it also has trajectories, and V against its bound. Without them, the
    `data` of an estimated model give its response, and its errors against their bound.

    Examples
    --------
    >>> draw(result.controller, result.data).savefig("controller.png")
    """
    assumption = controller.assumption
    on_model = controller.spec.system.dynamics is None
    if on_model and (data is None or assumption is None or assumption.model is None):
        figure = Figure(figsize=(5.5, 4.2), layout="constrained")
        _certified_set(figure.subplots(), controller, None, data)
        return figure
    figure = Figure(figsize=(10, 7))
    figure.subplots_adjust(left=0.08, right=0.98, bottom=0.08, top=0.95, hspace=0.32, wspace=0.22)
    (states, inputs), (check, region) = figure.subplots(2, 2)
    steps = math.log(1e-3) / math.log(max(controller.contraction, 0.1))
    run = controller.simulate(
        _boundary_points(controller),
        int(np.clip(steps, 20, _MAX_STEPS)),
        tolerance=1e-6,
        on_model=on_model,
    )
    _response(states, inputs, controller, run)
    whose = "The model's states" if on_model else "States"
    states.set(xlabel="time", title=f"{whose} from the set's edge")
    if on_model and assumption and data:
        _prediction_errors(check, assumption, data)
    else:
        _decay(check, controller, run)
    _certified_set(region, controller, run.x, data)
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
        offsets = (points[:, None] - chosen) / controller.extent
        chosen.append(points[np.linalg.norm(offsets, axis=2).min(axis=1).argmax()])
    return np.array(chosen)


def _response(states: Axes, inputs: Axes, controller: Controller, run: Trajectory) -> None:
    system = controller.spec.system
    for axes, channel, values, style in (
        (states, system.states, run.x[..., : system.measured], "default"),
        (inputs, system.inputs, run.u, "steps-post"),
    ):
        for k in range(values.shape[-1]):
            lines = axes.plot(
                run.t[: len(values)], values[:, :, k], color=f"C{k}", linewidth=1, drawstyle=style
            )
            lines[0].set_label(f" {channel.names[k]}")  # A leading underscore would hide the label.
            for limit in channel.box[k]:
                axes.axhline(limit, color=f"C{k}", linestyle=":", linewidth=1)
        axes.legend(loc="upper right")
    inputs.set(xlabel="time", title="Held inputs (dotted: limits)")


def _decay(axes: Axes, controller: Controller, run: Trajectory) -> None:
    with np.errstate(divide="ignore", invalid="ignore"):
        lines = axes.plot(run.t, np.log10(run.V / controller.level), color="C0", linewidth=1)
    lines[0].set_label("true plant")
    bound = np.arange(len(run.t)) * math.log10(max(controller.contraction, 1e-9))
    if controller.floor:
        bound = np.maximum(bound, math.log10(controller.floor / controller.level))
    axes.plot(run.t, bound, "k--", label="certified bound")
    axes.set(xlabel="time", ylabel="log10(V / level)", title="V against its certified bound")
    axes.legend(loc="lower left")


def _prediction_errors(axes: Axes, assumption: Assumption, data: Dataset) -> None:
    assert assumption.model is not None
    record, bound = record_of(assumption, data), assumption.bound
    shares = prediction_shares(record, bound, assumption.model, 0 * bound.offset).max(axis=1)
    numbers = np.arange(len(data))
    for label, colour, which in (
        ("fitted or widened for", "0.6", record.is_seen),
        ("judged only", "C0", record.is_usable & ~record.is_seen),
        ("pushed, and left out", "C3", np.isin(numbers, record.pushes)),
    ):
        if which.any():
            axes.plot(numbers[which], shares[which], ".", color=colour, markersize=2, label=label)
    axes.axhline(1, color="k", linestyle="--", linewidth=1, label="bound")
    axes.set_ylim(0, max(1.3, axes.get_ylim()[1]))
    axes.set(xlabel="sample", title="Prediction error over its ESTIMATED bound")
    axes.legend(loc="upper right", ncols=2, markerscale=4, fontsize="small")


def _certified_set(
    axes: Axes, controller: Controller, paths: Floats | None, data: Dataset | None
) -> None:
    """Draw the certified set; with a memory, the measured states that some memory certifies."""
    states, n = controller.spec.system.states, controller.spec.system.measured
    shown = states.box[: min(n, 2)]
    margins = 0.08 * np.diff(shown) * [-1, 1]
    grids = [np.linspace(low, high, 201) for low, high in shown + margins]
    plane = np.tile(states.equilibrium[:n], (*map(len, grids), 1))
    plane[..., : len(grids)] = np.stack(np.meshgrid(*grids), axis=-1)
    V = controller.lyapunov(with_best_memory(controller, plane))
    sets = [(controller.level, _CERTIFIED, "certified")]
    if controller.floor > V.min():
        sets.append((controller.floor, _FLOOR, "settles here"))
    dots = np.zeros((0, 2)) if data is None else data.x[:: -(-len(data) // _MOST_DOTS), :2]
    if n == 1:
        axes.plot(grids[0], V, label="V")
        for level, colour, label in sets:
            axes.fill_between(grids[0], 0, level, where=level >= V, color=colour, label=label)
        dots = np.column_stack([dots[:, 0], np.full(len(dots), 0.03 * controller.level)])
        axes.set_ylim(0, 2 * controller.level)
    else:
        for level, colour, label in sets:
            axes.contourf(*grids, V, levels=[-1, level], colors=[colour])
            axes.fill([], [], color=colour, label=label)
        if paths is not None:
            axes.plot(paths[:, :, 0], paths[:, :, 1], color="C0", linewidth=1, zorder=3)
            axes.plot(paths[0, :, 0], paths[0, :, 1], "o", color="C0", markersize=3)
        for limit in shown[1]:
            axes.axhline(limit, color="0.4", linestyle=":", linewidth=1)
        axes.set(ylabel=states.names[1])
    if len(dots):
        axes.plot(*dots.T, ",", color="0.35")
        axes.plot([], [], ".", color="0.35", label="samples")
    for limit in shown[0]:
        axes.axvline(limit, color="0.4", linestyle=":", linewidth=1)
    cut = ", others at rest" if n > 2 else ""
    if controller.memory:
        cut += ", for some memory"
    axes.set(xlabel=states.names[0], title=f"Certified set{cut} (dotted: box)")
    axes.legend(loc="upper center" if n == 1 else "upper right", fontsize="small")

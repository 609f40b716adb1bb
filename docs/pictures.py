"""Draw the pictures with which the main pages open: ``python docs/pictures.py``.

A picture starts from its page's own example, so the two cannot drift apart.
"""

import re
import runpy
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import ddminmax as dd

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.parent / "examples"
LIMIT: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1}


def example(page: str) -> dict[str, Any]:
    """Run a page's first block of Python, and return the names that it has set."""
    text, names = (DOCS / f"{page}.md").read_text(encoding="utf-8"), {}
    with chdir(EXAMPLES):
        exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], names)
    return names


def ellipse(P: np.ndarray, level: float) -> np.ndarray:
    """Return points with ``x'Px = level``, as two rows."""
    angles = np.linspace(0, 2 * np.pi, 200)
    return np.linalg.cholesky(level * np.linalg.inv(P)) @ [np.cos(angles), np.sin(angles)]


def method(figure: Figure) -> None:
    names, (plane, bound) = example("method"), figure.subplots(1, 2)
    run, Sx = names["run"], np.diag(names["REACTOR"].task["Sx"])
    plane.plot(*ellipse(Sx, 1), label="state limit", **LIMIT)
    regions = [ellipse(step.P, step.gamma) for step in run.solutions[:20:4]]
    lines = [plane.plot(*points, color="C1", linewidth=0.8)[0] for points in regions]
    lines[0].set_label("ellipsoid of every 4th step")
    plane.plot(*run.x.T, color="C0", label="state")
    plane.set(xlabel="x[0]", ylabel="x[1]")
    plane.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small")
    Q, R = run.problem.Q, run.problem.R
    costs = [x @ Q @ x + u @ R @ u for x, u in zip(run.x, run.u, strict=False)]
    bound.plot([step.gamma for step in run.solutions[:30]], color="C1", label="gamma")
    bound.plot(np.cumsum(costs[::-1])[::-1][:30], color="C0", label="cost to go")
    bound.set(xlabel="step")
    bound.legend()


def backends(figure: Figure) -> None:
    form, axes = example("backends")["form"], figure.subplots()
    axes.spy(form.G.T, markersize=2, aspect="auto")
    ends = np.cumsum([form.dims["l"], *np.square(form.dims["s"])])
    axes.vlines(ends[:-1] - 0.5, -0.5, len(form.c) - 0.5, **LIMIT)
    axes.set(title="rows of G: the linear cone, and then each LMI", ylabel="unknown")


def comparing(figure: Figure) -> None:
    study = example("comparing")["study"]
    for axes, y in zip(figure.subplots(1, 2), ("gamma", "reach"), strict=True):
        study.plot(y=y, ax=axes)


def noise(figure: Figure) -> None:
    names, axes = example("noise"), figure.subplots()
    data, plant = names["data"], names["plant"]
    w = data.x_next - data.x @ plant.A.T - data.u @ plant.B.T
    axes.plot(*w.T, ".", markersize=3, label="true noise")
    for name, one in names["sets"].items():
        axes.plot(*ellipse(np.linalg.inv(one.matrix(2)), 1), label=name)
    axes.set(xlabel="w[0]", ylabel="w[1]", aspect="equal")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def models(figure: Figure) -> None:
    run, (states, inputs) = example("models")["run"], figure.subplots(1, 2)
    size = np.linalg.norm(run.x[:15], axis=1)
    states.semilogy(size, label="|x|")
    states.semilogy(size[0] * 0.9 ** np.arange(15), label="a rate of 0.9", **LIMIT)
    inputs.plot(run.u[:15].sum(axis=1), drawstyle="steps-post", label="u[0] + u[1]")
    inputs.axhline(1.5, label="limit", **LIMIT)
    for axes in (states, inputs):
        axes.set(xlabel="step")
        axes.legend()


def in_a_loop(figure: Figure) -> None:
    names, (bound, state) = example("in-a-loop"), figure.subplots(1, 2)
    plant, unlimited = names["plant"], dd.Controller(names["run"].problem)
    whole = dd.simulate(unlimited, (plant.A, plant.B), plant.x0, steps=25)
    for name, run in {"2 iterations": names["run"], "no budget": whole}.items():
        bound.semilogy([step.gamma for step in run.solutions], label=name)
        state.plot(np.linalg.norm(run.x, axis=1))
    bound.set(xlabel="step", ylabel="gamma")
    state.set(xlabel="step", ylabel="|x|")
    bound.legend()


def second_opinion(figure: Figure) -> None:
    """The first two of a report's six panels."""
    unseen = Figure().subplots(4)
    example("second-opinion")["report"].plot(ax=[*figure.subplots(1, 2), *unseen])


def free_moves(figure: Figure) -> None:
    names, panels = example("free-moves"), figure.subplots(1, 3)
    plant, problem = names["plant"], names["problem"]
    controllers = {"free moves": names["controller"], "the paper's step": dd.Controller(problem)}
    for name, controller in controllers.items():
        run = dd.simulate(controller, (plant.A, plant.B), plant.x0, steps=25)
        for axes, u in zip(panels, run.u.T, strict=False):
            axes.plot(u, drawstyle="steps-post")
        panels[2].plot(np.linalg.norm(run.x, axis=1), label=f"{name}: cost {run.cost:.3g}")
    for axes, label in zip(panels, ("u[0]", "u[1]", "|x|"), strict=True):
        axes.set(xlabel="step", ylabel=label)
    for axes in panels[:2]:
        axes.hlines([-0.02, 0.1], 0, 24, **LIMIT)
    panels[2].legend(fontsize="small")


def online_noise(figure: Figure) -> None:
    names, axes = example("online-noise"), figure.subplots()
    controller, plant, noise = names["controller"], (names["A"], names["B"]), names["noise"]
    for seed, start in enumerate([[12, 0], [-3, 0]] * 5):
        controller.reset()
        run = dd.simulate(controller, plant, start, steps=30, noise=noise, seed=seed)
        axes.plot(*run.x.T, ".-", color="C0", linewidth=0.5, markersize=3)
    region = controller.settling_region
    axes.plot(*ellipse(region.P, region.level), color="C1", label="settling region")
    axes.hlines([-3, 0.5], -4, 13, label="limits", **LIMIT)
    axes.set(xlabel="position", ylabel="speed")
    axes.legend(loc="center left")


def tracker(figure: Figure) -> None:
    """The tutorial's loop, whose draught sets in after 150 rows."""
    plate = runpy.run_path(str(EXAMPLES / "plate.py"))
    columns = {"outputs": "zone1,zone2", "inputs": "heater1,heater2"}
    loop = dd.design(EXAMPLES / "plate.csv", **columns, R=0.001, u_min=0, u_max=100).controller
    rng, x, rows = np.random.default_rng(1), plate["COLD"], []
    for row in range(300):
        u = loop(y := plate["measure"](x, rng), [60, 50])
        rows.append([*y, *u])
        x = plate["step"](x, u, 0.3 * (row >= 150))
    minutes, (outputs, inputs) = np.arange(300) * plate["PERIOD"] / 60, figure.subplots(1, 2)
    outputs.plot(minutes, np.array(rows)[:, :2], label=["zone1", "zone2"])
    outputs.hlines([60, 50], 0, minutes[-1], label="reference", **LIMIT)
    inputs.plot(minutes, np.array(rows)[:, 2:], label=["heater1", "heater2"], linewidth=1)
    for axes, label in ((outputs, "degrees"), (inputs, "percent")):
        axes.axvspan(minutes[150], minutes[-1], color="0.93", label="draught")
        axes.set(xlabel="minutes", ylabel=label)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize="x-small")


def logs(figure: Figure) -> None:
    names, axes = example("logs"), figure.subplots()
    log, time = names["log"], names["frame"]["Time (s)"].to_numpy()
    pairs = np.array([log.starts(), log.starts() + 1])
    axes.plot(time[pairs], log.x[pairs, 0], color="C0")[0].set_label("transition kept")
    axes.plot(time, log.x, "o", color="C0", markersize=4, label="sample")
    axes.axvspan(time[11], time[13], color="C1", alpha=0.2, label="missing reading")
    axes.axvspan(time[23], time[24], color="0.9", label="gap in time")
    axes.set(xlabel="time (s)", ylabel="level (cm)")
    axes.legend(loc="lower right", ncols=2)


def export(figure: Figure) -> None:
    """The files of an export, and how the firmware calls them."""
    axes, box = figure.subplots(), {"boxstyle": "round,pad=0.6", "edgecolor": "0.3"}
    blocks = {
        "design": (0.07, 0.5, "plate.ddm", "0.93"),
        "interface": (0.42, 0.86, "rig.h, rig.c\nthe interface", "#cfe3f3"),
        "kernels": (0.42, 0.5, "rig_solver.c\nthe kernels, translated", "#cfe3f3"),
        "data": (0.42, 0.14, "rig_data.c\nthe design, in flash", "#cfe3f3"),
        "firmware": (0.85, 0.86, "your firmware, with\na rig_workspace in RAM", "#ffe2c4"),
        "plant": (0.85, 0.14, "the plant", "0.93"),
    }
    texts = {
        key: axes.text(x, y, text, ha="center", va="center", bbox=box | {"facecolor": colour})
        for key, (x, y, text, colour) in blocks.items()
    }
    for start, end, label, style in [
        ("design", "kernels", "ddminmax export", "->"),
        ("firmware", "interface", "rig_track(&w, y, r, u)", "->"),
        ("interface", "kernels", "", "->"),
        ("kernels", "data", "", "->"),
        ("firmware", "plant", "reads y, writes u", "<->"),
    ]:
        a, b = np.array([blocks[start][:2], blocks[end][:2]])
        ends = {"patchA": texts[start].get_bbox_patch(), "patchB": texts[end].get_bbox_patch()}
        axes.annotate("", b, a, arrowprops={"arrowstyle": style} | ends, zorder=4)
        middle = (a + b) / 2 + [-0.02 * (a[1] == b[1]), 0.04]
        axes.text(*middle, label, ha="center", fontsize="small", backgroundcolor="w", zorder=5)
    axes.set_axis_off()


if __name__ == "__main__":
    first = (method, backends, comparing, noise, models, free_moves, online_noise, in_a_loop)
    for draw in (*first, tracker, second_opinion, logs, export):
        draw(figure := Figure(figsize=(9, 3.1), layout="constrained"))
        figure.savefig(DOCS / "images" / f"{draw.__name__.replace('_', '-')}.png", dpi=100)

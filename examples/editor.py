"""Drag the control points of a degree 11 curve, and watch its C, hybrid and G reductions follow.

The combs show curvature: at both ends, each reduction's comb meets the original's. The script
makes one drag itself for its picture, then opens a window if there is a display.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import STROKE, run
from matplotlib.backend_bases import MouseEvent
from matplotlib.collections import LineCollection

import jaxbez

DEGREE = 6
T = np.linspace(0, 1, 150)
COMB = 700  # Length of a tooth for each unit of curvature.
REACH = 12  # Pixels within which a click takes a control point.


def comb(curve: np.ndarray) -> np.ndarray:
    """Teeth (len(T), 2, 2), each from the curve outward."""
    feet = np.asarray(jaxbez.evaluate(curve, T))
    normals = np.asarray(jaxbez.paths.tangent(curve[None], T))[:, ::-1] * [1, -1]
    lengths = np.clip(COMB * np.asarray(jaxbez.curvature(curve, T, signed=True)), -60, 60)
    return np.stack([feet, feet + lengths[:, None] * normals], axis=1)


class View:
    """One panel: the original in grey, and one reduction of it."""

    def __init__(self, panel: plt.Axes, continuity: str, color: str) -> None:
        self.panel, self.continuity, self.error = panel, continuity, 0.0
        (self.handles,) = panel.plot([], [], "o:", color="0.4", lw=0.6, ms=5, zorder=3)
        self.curves = [panel.plot([], [], color=c, lw=2)[0] for c in ("0.6", color)]
        self.combs = [
            panel.add_collection(LineCollection([], color=c, lw=0.5)) for c in ("0.7", color)
        ]
        panel.set(xlim=(-30, 270), ylim=(-100, 310), aspect="equal", xticks=[], yticks=[])

    def show(self, points: np.ndarray) -> None:
        result = jaxbez.reduce(points, DEGREE, self.continuity)
        self.error = float(result.l2_error)
        self.handles.set_data(*points.T)
        for line, teeth, curve in zip(
            self.curves, self.combs, (points, result.points), strict=True
        ):
            segments = comb(curve)
            line.set_data(*segments[:, 0].T)
            teeth.set_segments(segments)
        self.panel.set_title(f"{self.continuity}, degree {DEGREE}: E₂ = {self.error:.2f}")


class Editor:
    def __init__(self) -> None:
        self.points, self.held = STROKE.copy(), None
        self.figure, panels = plt.subplots(1, 3, figsize=(12, 5.8))
        self.figure.subplots_adjust(0.01, 0.02, 0.99, 0.94, 0.03)
        self.views = list(map(View, panels, ("C2", "C1G2", "G2"), ("C0", "C2", "C3")))
        # The canvas holds bound methods weakly; these lambdas keep the editor alive.
        connect = self.figure.canvas.mpl_connect
        connect("button_press_event", lambda event: self.press(event))
        connect("motion_notify_event", lambda event: self.move(event))
        connect("button_release_event", lambda _: setattr(self, "held", None))
        self.refresh()

    def press(self, event: MouseEvent) -> None:
        if event.inaxes:
            pixels = event.inaxes.transData.transform(self.points) - (event.x, event.y)
            away = np.linalg.norm(pixels, axis=1)
            self.held = away.argmin() if away.min() < REACH else None

    def move(self, event: MouseEvent) -> None:
        if self.held is not None and event.inaxes:
            self.points[self.held] = event.xdata, event.ydata
            self.refresh()

    def refresh(self) -> None:
        for view in self.views:
            view.show(self.points)
        self.figure.canvas.draw_idle()


def main(small: bool) -> plt.Figure:
    editor = Editor()
    canvas, to_pixels = editor.figure.canvas, editor.views[0].panel.transData.transform
    canvas.draw()

    def report(when: str) -> None:
        print(f"{when}:", ", ".join(f"{v.continuity} {v.error:.2f}" for v in editor.views))

    report("errors as drawn")
    path = np.linspace(STROKE[9], STROKE[9] + (20, -45), 2 if small else 20)
    events = ["button_press_event", *["motion_notify_event"] * len(path), "button_release_event"]
    for name, place in zip(events, [path[0], *path, path[-1]], strict=True):
        canvas.callbacks.process(name, MouseEvent(name, canvas, *to_pixels(place), button=1))
    report("errors after a drag")
    return editor.figure


if __name__ == "__main__":
    run(main, __file__)
    if plt.gcf().canvas.required_interactive_framework:
        plt.show()

"""Pictures of a controller. They need the `plot` extra."""

from koopman_app.lab.plots import draw, png

__all__ = ["draw", "png"]

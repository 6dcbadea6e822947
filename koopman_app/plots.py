"""Pictures of a certified controller. This needs matplotlib, the 'plot' extra."""

from koopman_app.results.plots import draw, png

__all__ = ["draw", "png"]

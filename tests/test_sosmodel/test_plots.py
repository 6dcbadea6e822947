import numpy as np
import pytest
import sympy as sp

import sosmodel as sm

plots = pytest.importorskip("sosmodel.plots")
x, y = sp.symbols("x y")


def test_a_sublevel_set_is_cut_by_its_domain_far_from_the_origin():
    p = sp.expand(((x - 10**6) ** 2 + y**2) ** 2)
    axes = plots.sublevel_set(p, {x: (10**6 - 2, 10**6 + 2), y: (-2, 2)}, 1, on=[y >= 0.5])
    edge = axes.collections[-1].get_paths()[0].vertices
    assert edge.min(axis=0) == pytest.approx([10**6 - 0.75**0.5, 0.5], abs=0.02)
    assert edge.max(axis=0) == pytest.approx([10**6 + 0.75**0.5, 1], abs=0.02)


def test_a_gram_matrix_is_sorted_into_its_blocks():
    odd = sp.Symbol("$a_$")
    axes = plots.gram_blocks(sm.certify((odd**2 - 1) ** 2 + odd**2))
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == ["1", r"\$a_\$**2", r"\$a_\$"]
    assert np.ma.getmaskarray(axes.images[0].get_array())[2].tolist() == [True, True, False]
    axes.figure.draw_without_rendering()

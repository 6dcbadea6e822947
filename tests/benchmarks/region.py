"""A search for the largest set, against the last release. Usage: region.py [SPEC]."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import ROOT, SPECS, design, in_turn, released, sampled

import koopman_app as ka

with tempfile.TemporaryDirectory() as folder:
    if sys.argv[1:]:
        given = Path(sys.argv[1])
        for file in (*ka.load_spec(given).data.files, given):
            spec = Path(shutil.copy(file, folder))
    else:
        text = (SPECS / "pendulum.toml").read_text().partition('objective = "rate"')[0]
        spec = sampled(folder, f'{text}objective = "region"\n', 400)
    for name, tree in (("now", ROOT), ("released", released())):
        design(spec, tree=tree)
        found = ka.load_controller(spec.parent)
        volume = np.linalg.det(found.P / found.level) ** -0.5
        print(f"{name}: {volume:.4f} unit balls, at the contraction {found.contraction:.6f}")
    for flags in ([], ["--no-plot"]):
        ours, theirs = in_turn(
            lambda flags=flags: design(spec, *flags)[0],
            lambda flags=flags: design(spec, *flags, tree=released())[0],
        )
        print("design", *flags, f"{ours:.2f} s, released {theirs:.2f} s, ratio {theirs / ours:.2f}")

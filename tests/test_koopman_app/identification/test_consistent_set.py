"""Lemma 1's set, against samples whose fault is planted."""

import koopman_app as ka


def test_a_conflict_names_the_sample_that_was_spoiled(spec_of):
    spec = spec_of("bilinear")
    data = ka.sample(spec, 60)
    assert ka.ConsistentSet(spec, data).conflict() is None

    spoiled = data.x_next.copy()
    spoiled[17] += 0.01
    data = ka.Dataset(data.x, data.u, spoiled)
    conflict = ka.ConsistentSet(spec, data).conflict()
    assert conflict[0] == 17
    assert ka.ConsistentSet(spec, data.take(conflict)).tightness > 1

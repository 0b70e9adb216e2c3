"""The archive that the ends of descents go into."""

import numpy as np
import pytest
from stepping import run, state_of

from ldpde._local.basin import Basin
from ldpde._search.audit import Ending


def test_the_archive_merges_a_basins_ends_and_demotes_what_is_beaten():
    def f(x):
        return min((x[0] - 0.2) ** 2 + 0.01, (x[0] - 0.8) ** 2)

    archive = state_of(f, [0]).archive
    ends = [Basin(np.array([x]), f([x]), converged=True) for x in (0.2, 0.20001, 0.8)]
    outcomes = [run(archive.enter(end), f)[0] for end in ends]
    assert outcomes == [(Ending.NEW, ends[0]), (Ending.KNOWN, ends[0]), (Ending.NEW, ends[2])]
    assert archive.answers == [ends[2]]
    assert (list(archive.optima), len(archive.basins)) == ([ends[2]], 2)


def test_an_unfinished_end_beside_an_optimum_does_not_become_its_copy():
    def f(x):
        return (x[0] - 0.5) ** 8

    archive = state_of(f, [0]).archive
    run(archive.enter(Basin(np.array([0.5]), 0.0, converged=True, flat=True)), f)
    archive.basins.add(Basin(np.array([0.504]), f([0.504]), stalled=True))
    end = Basin(np.array([0.503]), f([0.503]), converged=True, flat=True)
    assert run(archive.enter(end), f)[0] == (Ending.KNOWN, *archive.answers)
    assert len(archive.optima) == 1


def test_a_continuum_is_forgotten_once_something_beats_it():
    archive = state_of(lambda x: x[0], [0]).archive
    member = Basin(np.array([0.5]), 0.5, converged=True)
    run(archive.enter(member), lambda x: x[0])
    archive.note_continuum(member)
    assert not archive.isolated
    run(archive.enter(Basin(np.array([0.0]), 0.0, converged=True)), lambda x: x[0])
    assert archive.isolated


def test_two_bowls_stay_apart_while_distant_walls_inflate_the_tolerance():
    def f(x):
        u = 1e4 * (x[0] - 0.5)
        return (u * u - 1) ** 2 * (u * u + 0.1)  # a dip between the two humps

    state = state_of(f, [0])
    state.tolerances.note_batch(np.array([[0.4999]]), np.array([f([0.4999])]))
    assert state.tolerances.doubt > 1e3
    for x in 0.4999, 0.5001:
        end = Basin(np.array([x]), f([x]), 1e-12, converged=True, slack=1e-15, flat=False)
        assert run(state.report(end), f)[0]


@pytest.mark.parametrize("distance", [4e-3, 1.5e-2])
def test_an_end_on_the_bent_floor_of_a_flat_optimum_does_not_become_its_copy(distance):
    def f(x):
        u, v = x - 0.5
        return u**6 + (v - u * u) ** 2

    state = state_of(f, [0, 0])
    run(state.report(Basin(np.array([0.5, 0.5]), 0.0, converged=True, flat=True)), f)
    point = np.array([0.5 + distance, 0.5 + distance**2])
    is_new, _ = run(state.report(Basin(point, f(point), 3e-7, converged=True)), f)
    assert not is_new
    assert len(state.optima) == 1

"""The archive that the ends of descents go into."""

import numpy as np
from stepping import run, state_of

from ldpde._search.evidence import Outcome
from ldpde._search.local.basin import Basin


def test_the_archive_merges_a_basins_ends_and_demotes_what_is_beaten():
    def f(x):
        return min((x[0] - 0.2) ** 2 + 0.01, (x[0] - 0.8) ** 2)

    archive = state_of(f, [0]).archive
    ends = [Basin(np.array([x]), f([x]), converged=True) for x in (0.2, 0.20001, 0.8)]
    outcomes = [run(archive.enter(end), f)[0] for end in ends]
    assert outcomes == [Outcome.DISCOVERY, Outcome.RETURN, Outcome.DISCOVERY]
    assert (list(archive.optima), len(archive.basins)) == ([ends[2]], 2)


def test_an_unfinished_end_beside_an_optimum_does_not_become_its_copy():
    def f(x):
        return (x[0] - 0.5) ** 8

    archive = state_of(f, [0]).archive
    run(archive.enter(Basin(np.array([0.5]), 0.0, converged=True, flat=True)), f)
    archive.basins.add(Basin(np.array([0.504]), f([0.504]), stalled=True))
    end = Basin(np.array([0.503]), f([0.503]), converged=True, flat=True)
    assert run(archive.enter(end), f)[0] is Outcome.RETURN
    assert len(archive.optima) == 1


def test_a_continuum_is_forgotten_once_something_beats_it():
    archive = state_of(lambda x: x[0], [0]).archive
    member = Basin(np.array([0.5]), 0.5, converged=True)
    run(archive.enter(member), lambda x: x[0])
    archive.note_continuum(member)
    assert not archive.isolated
    run(archive.enter(Basin(np.array([0.0]), 0.0, converged=True)), lambda x: x[0])
    assert archive.isolated

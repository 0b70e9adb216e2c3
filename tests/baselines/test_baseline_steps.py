"""For each baseline, the step that sets it apart."""

import contextlib

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ldpde import baselines
from ldpde._common.random import Random
from ldpde._jobs.protocol import Task
from ldpde._problem.variables.space import Space
from ldpde.baselines._isolated import PATIENCE


def search_of(estimator, points, values=None, remaining=lambda: 1000):
    points = np.array(points, dtype=float).reshape(len(points), -1)
    n, dim = points.shape
    task = Task(dim, Random(0), remaining, np.empty((0, dim)), Space.unit_box(dim))
    search = estimator.set_params(population_size=n)._make_search(task)
    search.points = points
    search.values = np.arange(n, dtype=float) if values is None else np.array(values, dtype=float)
    return search


def drive(steps, f):
    """Answer the batches with f, and return them joined."""
    batches = []
    with contextlib.suppress(StopIteration):
        batches.append(next(steps).copy())
        while True:
            batches.append(steps.send(np.asarray(f(batches[-1]), dtype=float)).copy())
    return np.concatenate(batches)


def failing(X):
    return np.full(len(X), np.inf)


def after(search, trials, trial_values):
    """The population, in one variable, after selection."""
    search.select(np.array(trials)[:, None], np.array(trial_values, dtype=float))
    return search.points.ravel().tolist()


def many_donors(search):
    """(n, 3, draws)"""
    return np.stack([search.donors() for _ in range(200)], axis=-1)


def pools_of(search):
    return [set(row.ravel().tolist()) for row in many_donors(search)]


LINE = [0.1, 0.4, 0.6, 0.9]
CLOUD = np.random.default_rng(0).random((100, 2))


def test_de_mutates_three_random_others_and_replaces_the_parent():
    points = np.array([0.41, 0.47, 0.5, 0.58])
    search = search_of(baselines.DE(), points)
    assert (np.sort(many_donors(search)[0], axis=0).T == [1, 2, 3]).all()
    trial = search.breed(search.points[:1], search.points, np.array([[2, 3, 1]]))
    assert trial == pytest.approx(0.5 + 0.5 * (0.58 - 0.47))
    assert after(search, [0.8] * 4, [0.5, 1, 9, 0]) == [0.41, 0.8, 0.5, 0.8]


def test_cde_replaces_the_nearest():
    search = search_of(baselines.CDE(), LINE)
    assert after(search, [0.85, 0.12, 0.12, 0.12], [2, 0.5, 0.5, 0.5]) == [0.1, 0.4, 0.6, 0.85]


def test_cde_redraws_what_others_clip():
    def trials(estimator):
        search = search_of(estimator, [0, 0, 1, 1])
        return search.breed(search.points, search.points, np.array([[2, 3, 0], [0, 1, 2]] * 2))

    assert trials(baselines.NCDE()).ravel().tolist() == [1, 0, 1, 0]
    assert len({x for x in trials(baselines.CDE()).ravel() if 0 < x < 1}) == 4


def test_sharing_prefers_the_lonely_to_the_crowded_but_keeps_the_best():
    search = search_of(baselines.SharingDE(radius=0.05), [0.1, 0.101, 0.102, 0.103], [0, 1, 1, 1])
    assert after(search, [0.3, 0.5, 0.7, 0.9], [2, 3, 4, 10]) == [0.1, 0.3, 0.5, 0.7]


def test_sde_fills_up_small_species_and_breeds_within_each():
    points = [0.2, 0.21, 0.22, 0.23, 0.24, 0.8]
    search = search_of(baselines.SDE(radius=0.05), points)
    batch = drive(search.generation(), lambda X: [9] * 8 + [-1]).ravel()
    assert len(batch) == 6 + 3
    assert (abs(batch[:5] - 0.22) <= 0.04).all()
    assert abs(batch[5] - 0.8) <= 0.1
    assert (abs(batch[6:] - 0.8) <= 0.05).all()
    assert search.points.ravel().tolist() == [batch[8], *points[:5]]


def test_ncde_takes_donors_from_the_nearest_tenth_and_crowds():
    nearest = cdist(CLOUD, CLOUD).argsort(axis=1)[:, 1:10]
    assert pools_of(search_of(baselines.NCDE(), CLOUD)) == [set(row) for row in nearest]
    assert after(search_of(baselines.NCDE(), LINE), [0.85] * 4, [2, 9, 9, 9])[::3] == [0.1, 0.85]


@pytest.mark.parametrize("algorithm", [baselines.NSDE, baselines.SelfCSDE])
def test_the_best_gathers_its_nearest(algorithm):
    search = search_of(algorithm(), np.arange(10) / 10, abs(np.arange(10) - 4))
    pools = pools_of(search)
    assert pools[4] == {2, 3, 5, 6}
    assert pools[0] == {1, 7, 8, 9}


def test_nsde_keeps_the_best_but_no_copy_of_a_seed():
    search = search_of(baselines.NSDE(), LINE)
    search.donors()
    assert after(search, [0.11, 0.12, 0.13, 0.14], [0, 0.5, 0.6, 9]) == [0.1, 0.12, 0.13, 0.4]


def test_self_ccde_clusters_from_a_random_point_whatever_the_values():
    points = np.arange(10) / 10
    one = many_donors(search_of(baselines.SelfCCDE(), points))
    other = many_donors(search_of(baselines.SelfCCDE(), points, abs(np.arange(10) - 4)))
    np.testing.assert_array_equal(one, other)
    assert len(set(one[4].ravel())) > 4
    assert {0, 1, 2, 3} < set(one[4].ravel())


@pytest.mark.parametrize("algorithm", [baselines.SelfCCDE, baselines.SelfCSDE])
def test_the_crossover_rate_follows_the_successful_trials(algorithm):
    points = np.random.default_rng(1).random((50, 200))
    for sign in 1, -1:
        search = search_of(algorithm(), points)
        for _ in range(3):
            search.points, search.values = points.copy(), np.arange(50.0)

            def f(X, sign=sign):
                changed = sign * (points != X).sum(axis=1)
                return np.where(changed > np.median(changed), -1, 99)

            drive(search.generation(), f)
        assert sign * (search.rate - 0.5) > 0.12
        drive(search.generation(), failing)
        assert search.rate == 0.5


def test_self_adaptive_scale_is_the_gap_in_value_over_the_range():
    search = search_of(baselines.SelfCSDE(), LINE, [0, 1, 2, 8])
    search.donors = lambda: np.array([[1, 0, 2]] * 4)
    assert drive(search.generation(), failing)[0] == pytest.approx(0.4 + 2 / 8 * (0.1 - 0.6))


def test_fast_ncde_takes_near_donors_from_buckets_without_distances(monkeypatch):
    monkeypatch.delattr("ldpde._core.squared_distances")
    search = search_of(baselines.FastNCDE(), CLOUD)
    donors, homes = search.donors(), search.tables.homes
    assert (homes[donors] == homes[:, None]).any(axis=2).all()
    distances = cdist(CLOUD, CLOUD)
    assert np.take_along_axis(distances, donors, axis=1).mean() < distances.mean() / 2
    # A trial on top of an individual is hashed to its bucket, and so meets it.
    search.select(CLOUD[::-1].copy(), search.values[::-1] - 0.5)
    np.testing.assert_array_equal(search.values, np.arange(100) - 0.5)
    np.testing.assert_array_equal(search.points, CLOUD)


def test_fast_ncde_renews_its_tables_every_20_generations():
    search, tables = search_of(baselines.FastNCDE(), CLOUD), []
    for search.n_iter in range(21):
        search.donors()
        tables.append(search.tables)
    assert tables[0] is tables[19] is not tables[20]


def first_donor_shares(search, column):
    draws = [search.donors()[0, column] for _ in range(3000)]
    return np.bincount(draws, minlength=search.size) / len(draws)


@pytest.mark.parametrize("algorithm", [baselines.LoICDE, baselines.LoISDE])
def test_local_information_favours_the_near_and_the_good(algorithm):
    search = search_of(algorithm(), [0.5, 0.4, 0.6, 0.7], [1, 0, 1, 0])
    weights = np.array([0, 2 / 0.01, 1 / 0.01, 2 / 0.04])
    np.testing.assert_allclose(first_donor_shares(search, 0), weights / weights.sum(), atol=0.03)


def test_loicde_crowds_and_loisde_keeps_the_best():
    trials = [0.11, 0.12, 0.13, 0.14], [-1, -0.5, 9, 9]
    assert after(search_of(baselines.LoICDE(), LINE), *trials) == [0.11, 0.4, 0.6, 0.9]
    assert after(search_of(baselines.LoISDE(), LINE), *trials) == [0.11, 0.12, 0.1, 0.4]


def test_pnpcde_starts_from_the_parent_and_draws_by_proximity():
    search = search_of(baselines.PNPCDE(), [0, 0.2, 0.6, 1])
    assert search.donors()[:, 0].tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(first_donor_shares(search, 1), [0, 2 / 3, 1 / 3, 0], atol=0.03)


def test_pnpcde_crowds_synchronously():
    trials = [0.24, 0.3, 0.9, 0.9], [-1, -2, 9, 9]
    assert after(search_of(baselines.PNPCDE(), LINE), *trials) == [0.24, 0.3, 0.6, 0.9]
    assert after(search_of(baselines.CDE(), LINE), *trials) == [0.3, 0.4, 0.6, 0.9]


def test_mstde_breeds_within_subtrees_and_cuts_more_as_the_budget_goes():
    points = np.add.outer([0, 0.1, 0.3, 0.7, 0.85], [0, 0.01, 0.02, 0.03]).ravel()
    left = [1000]
    search = search_of(baselines.MSTDE(), points, remaining=lambda: left[0])
    assert pools_of(search)[0] == set(range(1, 12))
    left[0] = 0
    assert pools_of(search) == [set(range(i // 4 * 4, i // 4 * 4 + 4)) - {i} for i in range(20)]


def test_lips_is_informed_by_two_to_five_nearest_personal_bests():
    points, left = np.array([0.2, 0.2, 0.5, 0.6, 0.9, 0.9]), [1000]
    search = search_of(baselines.LIPS(), points, remaining=lambda: left[0])
    search.n_iter, search.positions = 1, search.points.copy()
    search.velocities = np.array([[0.1], [0], [0], [0], [0], [0]])
    moved = drive(search.generation(), lambda X: [9, 9, -1, 9, 9, 9]).ravel()
    np.testing.assert_allclose(moved[[0, 1, 4, 5]], [0.2 + 0.7298 * 0.1, 0.2, 0.9, 0.9])
    assert 0.5 < moved[2] < 0.5 + 0.7298 * 2.05 * 0.1
    assert search.points.ravel().tolist() == [0.2, 0.2, moved[2], 0.6, 0.9, 0.9]
    counts = []
    for left[0] in 1000, 700, 400, 100, 0:
        counts.append(search.n_informants())
    assert counts == [2, 3, 4, 5, 5]


CROWD_AND_LONER = [*np.linspace(0.1, 0.2, 19), 0.8]


def test_isolated_de_builds_on_the_most_isolated():
    search = search_of(baselines.IsolatedDE(), CLOUD)
    bases, heads, tails = search.isolated_donors(500).T
    distances = cdist(CLOUD, CLOUD)
    assert set(bases) == {np.sort(distances, axis=1)[:, 1].argmax()}
    assert set(distances.argsort(axis=1).argsort(axis=1)[heads, tails]) == {1, 2, 3, 4, 5}


def test_isolated_de_lets_one_migrate_at_a_time():
    search = search_of(baselines.IsolatedDE(), CROWD_AND_LONER)
    trials = drive(search.attempt(10), lambda X: [99, 99] + [-1] * 8).ravel()
    assert search.points.ravel().tolist() == [*CROWD_AND_LONER[:2], trials[2], *CROWD_AND_LONER[3:]]
    assert search.next_parent == 3


def test_isolated_de_escapes_to_plain_de_until_a_trial_wins():
    search = search_of(baselines.IsolatedDE(), CROWD_AND_LONER)
    for _ in range(PATIENCE // 10):
        assert drive(search.attempt(10), failing).min() > 0.7
    assert np.median(drive(search.attempt(10), lambda X: [99] * 9 + [-1])) < 0.3
    assert search.n_rejected == 0

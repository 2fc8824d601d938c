import threading

import pytest
import xarray as xr
from threadpoolctl import ThreadpoolController

import fidiag
from fidiag._core import threads
from fidiag._core.diagnosis.result import diagnose_in_pieces
from tests.plants import random_plant, record

BLAS = ThreadpoolController().select(user_api="blas")


@pytest.fixture
def two_threads(monkeypatch):
    if not BLAS.info():
        pytest.skip("this BLAS does not tell its number of threads")
    monkeypatch.setattr(threads, "_LEAST_VALUES", 0)
    with ThreadpoolController().limit(limits=2, user_api="blas"):
        yield


@pytest.mark.parametrize("classifier", ["angle", "sequential"])
def test_threads_change_no_result(classifier, request):
    plant = random_plant(0)
    healthy, data = (
        record(plant, 3000, 0, noise=0.1),
        record(plant, 9000, 1, noise=0.1, faults={3: 0.3}),
    )
    data["record"][5000:] = 1
    expected = fidiag.fit(healthy, horizon=12, classifier=classifier).diagnose(data)
    request.getfixturevalue("two_threads")
    found = fidiag.fit(healthy, horizon=12, classifier=classifier).diagnose(data)
    xr.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.usefixtures("two_threads")
def test_work_leaves_the_callers_thread_and_an_error_gives_blas_its_threads_back():
    with threads.cores(1) as mapper:
        assert threading.get_ident() not in set(mapper(lambda _: threading.get_ident(), range(9)))
    with pytest.raises(ZeroDivisionError), threads.cores(1) as mapper:
        list(mapper(lambda number: 1 / number, [2, 1, 0, 3]))
    assert {pool["num_threads"] for pool in BLAS.info()} == {2}


@pytest.mark.usefixtures("two_threads")
def test_jobs_alongside_run_in_turn_and_their_errors_reach_the_caller():
    done = []
    with threads.cores(1) as mapper, threads.alongside(mapper) as start:
        for number in range(20):
            start(lambda number=number: done.append(number))
        assert start(threading.get_ident)() != threading.get_ident()
    assert done == list(range(20))
    with (
        pytest.raises(ZeroDivisionError),
        threads.cores(1) as mapper,
        threads.alongside(mapper) as start,
    ):
        start(lambda: 1 / 0)


@pytest.mark.usefixtures("two_threads")
def test_a_long_job_holds_up_no_later_one():
    last = threading.Event()
    jobs = [lambda: last.wait(10), *[int] * 20, last.set]
    with threads.cores(1) as mapper:
        assert list(threads.all_at_once(mapper, jobs)) == [True, *[0] * 20, None]


@pytest.mark.usefixtures("two_threads")
def test_threads_change_no_piece_and_no_assessment(monkeypatch):
    plant = random_plant(0)
    model = fidiag.fit(record(plant, 1500, 0, noise=0.1), horizon=6)
    healthy, data = (record(plant, 1001, 1, noise=0.1, faults=each) for each in (None, {3: 0.3}))
    found = []
    for least in (0, 2**62):
        monkeypatch.setattr(threads, "_LEAST_VALUES", least)
        (piece,) = diagnose_in_pieces(model._engine, model._signals(data))
        found.append((piece, model.assess(healthy, faults=3)))
    assert found[0][0]["episode"].any()
    for threaded, plain in zip(*found, strict=True):
        xr.testing.assert_allclose(threaded, plain, rtol=1e-6)

import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fitkit
from fitkit.engine.plans import Task
from fitkit.engine.scheduler import execute
from fitkit.engine.tasks import Cache
from fitkit.engine.workers import pools as workers
from fitkit.errors import InputError
from tests.fitting_kit import (
    assert_same_numbers,
    codes,
    line_model,
    message,
    normal_model,
    normal_source,
    quick_fit,
    sample,
    write_study,
)
from tests.population_kit import closed_form, fit_population, mean_model, normal, study

NOTE_LOADS = """
import os, pathlib
HERE = pathlib.Path(__file__).parent
LOG = open(HERE / "loads", "a", buffering=1)
LOG.write(f"{os.getpid()}\\n")
"""


def noisy_model():
    """It draws from the global generator, which is the hardest kind to keep repeatable."""
    return line_model(lambda p, d: -4 * (p["x"] - d["y"].mean()) ** 2 + np.random.normal())  # noqa: NPY002


def test_processes_give_the_same_numbers_and_each_loads_the_model_once(tmp_path):
    files = write_study(tmp_path, normal_source(header=NOTE_LOADS))
    options = {"by": "g", "starts": 4, "draws": 50}
    parallel = quick_fit(*files, jobs=2, **options)
    loads = (tmp_path / "loads").read_text().split()
    assert len(loads) == len(set(loads)) == 3
    assert_same_numbers(parallel, quick_fit(*files, **options))


def test_any_executor_gives_the_same_numbers_for_a_large_model_made_in_python():
    table = np.random.default_rng(0).normal(size=100_000)
    large = line_model(lambda p, d, rng: -((p["x"] - table[0]) ** 2) + rng.normal())
    options = {"data": sample(("a", "b")), "by": "g", "max_evals": 30}
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(1, mp_context=get_context("spawn")) as processes,
    ):
        for model in (large, noisy_model()):
            serial = quick_fit(model, **options)
            assert_same_numbers(serial, quick_fit(model, executor=threads, **options))
            assert_same_numbers(serial, quick_fit(model, executor=processes, **options))


def test_a_crash_costs_only_its_own_start(tmp_path):
    # The first call of the first start is the second time that this point is asked for.
    hook = """
    if params["mu"] == 2.75:
        if (HERE / "seen").exists():
            os.kill(os.getpid(), 9)
        (HERE / "seen").touch()
    """
    source = normal_source(hook, NOTE_LOADS + "noisy = False\n").replace(
        "3)), ", "3), start=2.75), ", 1
    )
    files = write_study(tmp_path, source)
    fit = quick_fit(*files, starts=3, jobs=2, output=tmp_path / "fit.nc")
    assert message(fit, "lost_starts").startswith("1 of 3 starts")
    assert [start.stop == "crashed" for start in fit.groups[0].starts] == [True, False, False]
    assert fit.groups[0].starts_at_best == 2
    assert_same_numbers(fit, fitkit.load(tmp_path / "fit.nc"))


def test_by_default_a_short_job_stays_here_and_a_long_one_moves(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    sent, pools = [], []

    class Recording(ThreadPoolExecutor):
        def submit(self, *call):
            sent.append(call)
            return super().submit(*call)

    monkeypatch.setattr(workers, "new_process", lambda: pools.append(Recording(1)) or pools[-1])
    monkeypatch.setattr(workers, "_WORTH_A_PROCESS", 600)
    short = quick_fit(normal_model(), jobs=None)
    assert not sent
    monkeypatch.setattr(workers, "_WORTH_A_PROCESS", 1e-9)
    assert_same_numbers(short, quick_fit(normal_model(), jobs=None))
    assert (len(pools), len(sent)) == (2, 3)


def test_a_model_that_cannot_travel_is_explained():
    lock = threading.Lock()
    with ProcessPoolExecutor(1) as unused, pytest.raises(InputError, match="cannot be sent to"):
        quick_fit(line_model(lambda p, d: float(lock.locked())), executor=unused)


@pytest.mark.skipif(os.cpu_count() < 2, reason="one core gives one thread anyway")
def test_a_serial_run_pins_blas_as_workers_do():
    seen = set()

    def counting(params, data):
        seen.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
        return -1.0

    with threadpool_limits(2):
        fit = quick_fit(line_model(counting, noisy=False), fix={"x": 0})
        assert max(each["num_threads"] for each in threadpool_info()) == 2
    assert (seen, codes(fit)) == ({1}, set())


def test_a_run_of_many_short_steps_also_moves_to_processes(monkeypatch):
    def step():
        return (yield {"only": Task(lambda context: os.getpid())})["only"]

    def study():
        return (yield {name: step() for name in "abc"})

    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    monkeypatch.setattr(workers, "_WORTH_A_PROCESS", 1e-9)
    found = execute(study())
    assert found["a"] == os.getpid() != found["b"]


TRIALS, BUFFER, HOLDER = {}, np.zeros(5), SimpleNamespace()


def set_global(y):
    global Y
    Y = y


@pytest.mark.parametrize(
    ("keep", "kept"),
    [
        (set_global, lambda: Y),
        (lambda y: TRIALS.update(y=y), lambda: TRIALS["y"]),
        (lambda y: np.copyto(BUFFER, y), lambda: BUFFER),
        (lambda y: setattr(HOLDER, "y", y) or HOLDER.y, lambda: HOLDER.y),
    ],
    ids=["global", "dict", "array", "attribute"],
)
def test_a_prepare_that_sets_variables_does_not_mix_up_the_subjects(keep, kept):
    def prepare(data):
        keep(np.resize(data["y"], 5))
        return data

    table = study(4, sd=3)
    model = mean_model(lambda params, data: normal(kept(), params["mu"]), prepare=prepare)
    found = fit_population(model, table).log_likelihood
    assert found == pytest.approx(closed_form(table)[2], abs=0.02)


def test_the_cache_grows_only_for_what_comes_round_again():
    cache, made = Cache(2), []
    for key in [*"abcdef", *"vwxyz" * 6]:
        cache.get(key, lambda key=key: made.append(key))
    assert made.count("v") <= 3 and "f" not in cache

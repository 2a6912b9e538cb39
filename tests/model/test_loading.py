import importlib.util
import sys

import numpy as np
import pytest

from fitkit.errors import InputError
from fitkit.model.fingerprint import model_hash
from fitkit.model.likelihood import Likelihood
from fitkit.model.loading import as_model
from tests.fitting_kit import NORMAL, line_model, sample

WITH_HELPER = """
from fitkit import Parameter
parameters = {"x": Parameter((0, 1))}
def log_likelihood(params, data):
    import helper
    return helper.VALUE
"""


def value_of(model):
    return Likelihood(model, sample()).evaluate(np.array([0.5])).value


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    return folder / f"{next(iter(files))}.py"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_is_the_same_model_however_it_was_saved(tmp_path, encoding, line_end):
    text = "# réglé\n" + NORMAL
    (tmp_path / "plain.py").write_bytes(text.encode())
    (tmp_path / "odd.py").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert model_hash(as_model(tmp_path / "odd.py")) == model_hash(as_model(tmp_path / "plain.py"))


def test_a_module_and_its_path_are_one_model(tmp_path):
    path = write(tmp_path, normal=NORMAL)
    spec = importlib.util.spec_from_file_location("normal", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    assert as_model(module).name == as_model(path).name == "normal"
    assert model_hash(as_model(module)) == model_hash(as_model(path))


def test_each_model_gets_its_own_helper_and_an_edit_is_seen(tmp_path):
    first = as_model(write(tmp_path / "a", model=WITH_HELPER, helper="VALUE = -1.0"))
    second = as_model(write(tmp_path / "b", model=WITH_HELPER, helper="VALUE = -2.0"))
    assert [value_of(first), value_of(second)] == [-1, -2]
    edited = as_model(write(tmp_path / "a", model=WITH_HELPER, helper="VALUE = -3.0"))
    assert [value_of(edited), value_of(first)] == [-3, -1]
    assert len({model_hash(each) for each in (first, second, edited)}) == 3


def test_a_model_named_like_a_standard_module_hides_nothing(tmp_path):
    before = list(sys.path)
    model = as_model(write(tmp_path, random="import random\nrandom.gauss(0, 1)\n" + NORMAL))
    assert model.name == "random"
    assert sys.path == before


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("x = (\n", "syntax error on line 1"),
        ("import nowhere_to_be_found\n", r"ModuleNotFoundError(.|\n)*model.py, line 1"),
        ("raise SystemExit(3)\n", "SystemExit"),
        (NORMAL.replace("(-10, 10)", "(10, -10)"), r'out of order(.|\n)*"mu"'),
        (NORMAL.replace("parameters =", "parameter ="), "Should 'parameter' be named"),
        (NORMAL.replace("def log_likelihood", "def loglikelihood"), "Should 'loglikelihood' be"),
    ],
)
def test_a_faulty_file_is_explained_without_our_frames(tmp_path, source, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        as_model(write(tmp_path, model=source))
    assert "loading.py" not in str(caught.value)


def test_the_hash_of_a_model_made_in_python_follows_its_code_and_constants():
    def make(scale):
        calls = 0

        def log_likelihood(params, data):
            nonlocal calls
            calls += 1
            return -scale * params["x"] ** 2

        return line_model(log_likelihood)

    used = make(1.0)
    value_of(used)
    assert model_hash(used) == model_hash(make(1.0)) != model_hash(make(2.0))
    assert model_hash(line_model(lambda p, d: 1.0)) != model_hash(line_model(lambda p, d: 2.0))

import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from fitkit.cli import main

MODEL = """\
import numpy as np
from fitkit import Parameter

parameters = {"mu": Parameter((-9, 9), (-2, 2)), "sd": Parameter((0.01, 100), (0.5, 5))}

def log_likelihood(params, data):
    z = (data["y"].to_numpy() - params["mu"]) / params["sd"]
    return -z**2 / 2 - np.log(params["sd"] * 2.5066)
"""
DATA = "id,Y,note\n" + "".join(f"{row % 2},{row / 7:.3f},fine\n" for row in range(12))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fitkit(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def check(model=MODEL, data=DATA, *flags):
    Path("model.py").write_text(model)
    Path("data.csv").write_text(data)
    return fitkit("check", "model.py", "data.csv", *flags)


def findings(*arguments):
    return json.loads(check(*arguments, "--json").stdout)


def test_a_sound_model_is_described_and_nothing_is_written():
    found = findings(MODEL, DATA, "--by", "ID", "--starts", "3", "--max-evals", "20")
    assert (found["rows"], found["groups"], found["n"], found["noisy"]) == (12, 2, 12, False)
    assert [each["scale"] for each in found["parameters"]] == ["linear", "log"]
    assert found["columns"][1]["range"] == [0, 1.571]
    assert found["cost"]["most_calls"] == 2 * 3 * 20
    assert found["warnings"] == found["errors"] == []
    result = check(MODEL, DATA.replace("fine", "[red]\x1b[2J"))
    assert "No mistakes found" in result.stdout and "[red]\\x1b[2J" in result.stdout
    assert {path.name for path in Path().iterdir()} == {"model.py", "data.csv"}


RETURN = "    return -z"
SPARE = ('{"mu"', '{"spare": Parameter((0, 1)), "mu"')
NOISE = [("data):", "data, rng):"), (RETURN, "    return rng.normal() / 12 - z")]


@pytest.mark.parametrize(
    ("edits", "code", "said"),
    [
        ([SPARE], "no_effect", "spare"),
        ([SPARE, *NOISE], "no_effect", "spare"),
        ([SPARE, ("def ", "def log_prior(p): return p['spare']\ndef ")], "no_effect", "spare"),
        ([(RETURN, "    z = z * np.sqrt(params['mu'])\n" + RETURN)], "failed_points", "mu=-"),
        ([(RETURN, "    data['y'] = 0\n" + RETURN)], "changes_data", "prepare"),
        ([("def ", "def log_priors(params): return 0\ndef ")], "misspelt_hook", "'log_prior'"),
        ([("def ", "constraint = lambda params: True\ndef ")], "misspelt_hook", "'feasible'"),
        ([("-z**2 / 2 -", "z**2 / 2 +")], "check_sign", "negative log-likelihood"),
        ([(RETURN, "    return np.exp(-z**2)\n" + RETURN)], "check_log", "logarithms"),
        ([*NOISE, ("def ", "noisy = False\ndef ")], "hidden_noise", "noisy = True"),
        ([("def ", "noisy = True\ndef ")], "not_noisy", "same value"),
        (
            [(RETURN, "    return np.random.default_rng().random() / 99 - z")],
            "not_repeatable",
            "rng",
        ),
    ],
)
def test_each_likely_mistake_is_named_and_no_other(edits, code, said):
    model = MODEL
    for old, new in edits:
        model = model.replace(old, new, 1)
    (warning,) = findings(model, DATA)["warnings"]
    assert warning["code"] == code and said in warning["message"]


def test_blanks_that_pass_for_an_answer_are_found_in_any_group():
    model = MODEL.replace(RETURN, "    z = z + (data['note'] == 'fine').to_numpy()\n" + RETURN)
    (warning,) = findings(model, DATA + "1,0.5,\n", "--by", "id")["warnings"]
    assert warning["code"] == "blank_cells" and "id=1" in warning["message"]


def test_noise_is_measured():
    found = findings(MODEL.replace(*NOISE[0]).replace(*NOISE[1]), DATA)
    assert found["noisy"] and 0.4 < found["noise_sd"] < 2


def test_a_doubtful_column_that_the_model_ignores_is_no_mistake():
    result = check(MODEL, DATA.replace("fine", "1", 11))
    assert result.exit_code == 0 and "in doubt" in result.stdout and "No mistakes" in result.stdout


@pytest.mark.parametrize(
    ("model", "data", "said"),
    [
        (MODEL, DATA.replace("0.429", ""), "'Y' (data row 4)"),
        (MODEL, DATA.replace("0.429", "late"), "line 5, column 'Y'"),
        (MODEL, DATA.replace("Y", "y1"), "Did you mean 'y1'"),
        (MODEL.replace(RETURN, "    assert params['mu'] < 1.8\n" + RETURN), DATA, "line 8"),
        (MODEL + "def", DATA, "syntax error"),
    ],
)
def test_what_would_end_a_fit_is_an_error(model, data, said):
    result = check(model, data)
    assert result.exit_code == 2 and said in result.stderr


def test_a_group_that_would_fail_is_named():
    (error,) = findings(MODEL, DATA.replace("0.429", ""), "--by", "id")["errors"]
    assert error.startswith("id=1: ")


def test_the_starter_fits_and_so_does_each_of_its_options():
    assert fitkit("new", "starter").exit_code == 0
    text, data = Path("starter.py").read_text(), "rt\n1\n2\n3\n6\n"
    assert findings(text, data)["warnings"] == []
    result = fitkit(
        "fit", "starter.py", "data.csv", "--starts=1", "--draws=0", "--seed=1", "--json"
    )
    estimates = json.loads(result.stdout)["fits"][0]["estimates"]
    assert estimates == pytest.approx({"mean": 3, "spread": 3.5**0.5}, abs=0.02)
    with_hooks = re.sub(r"^# (?=def |    return|response)", "", text, flags=re.MULTILINE)
    found = findings(with_hooks, data)
    assert with_hooks.count("\ndef ") == 6 and found["warnings"] == found["errors"] == []


def test_new_replaces_a_file_only_by_force():
    Path("mine.py").write_text("precious")
    assert fitkit("new", "mine.py").exit_code == 2
    assert Path("mine.py").read_text() == "precious"
    assert fitkit("new", "mine.py", "--force").exit_code == 0
    assert "log_likelihood" in Path("mine.py").read_text()

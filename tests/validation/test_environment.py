"""Settings meant for other programs change nothing."""

import os
import subprocess
import sys

import pytest
from conftest import DEWITT, thorough

LIBRARY = """
import dewitt, pandera.config
before = repr(pandera.config.get_config_global())
basis = dewitt.basis("sult", 0.05)
print(round(dewitt.Annuity(basis, age=65).epv, 4))
try:
    dewitt.Annuity(basis, age=65, annual_amount=-1)
except dewitt.InputError as error:
    print(error)
print(repr(pandera.config.get_config_global()) == before)
"""


@pytest.mark.parametrize(
    "settings",
    [
        {"ENABLED": "False", "DEPTH": "SCHEMA_ONLY", "BACKEND": "True"},
        thorough({"ENABLED": "True", "DEPTH": "DATA_ONLY", "BACKEND": "False"}),
    ],
)
def test_panderas_switches_do_not_reach_the_library(settings):
    names = {"BACKEND": "PANDERA_USE_NARWHALS_BACKEND"}
    variables = {names.get(key, f"PANDERA_VALIDATION_{key}"): v for key, v in settings.items()}
    outcome = subprocess.run(
        [sys.executable, "-c", LIBRARY], env=os.environ | variables, capture_output=True, text=True
    )
    assert outcome.stdout.splitlines() == ["13.5498", "annual_amount: negative; correct it", "True"]


def test_panderas_switches_do_not_reach_the_command(project):
    project.write("policies.csv", "policy_id,age,annual_amount\nA,65,-5\nB,65,5\n")
    variables = {"PANDERA_VALIDATION_ENABLED": "False", "PANDERA_VALIDATION_DEPTH": "mistyped"}
    outcome = subprocess.run(
        [*DEWITT, "check", project.config],
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 1 and "row 2, annual_amount: negative" in outcome.stderr

"""`doctor` says Ready only if a repair works."""

import json

import pytest
from commands import opticlear
from opticlear_backend.outcome import Outcome


def test_a_trial_repair_passes():
    findings = json.loads(opticlear("doctor", "--json").out)
    assert findings["ok"] and findings["trial_repair"] and findings["compiled_code"]


def crash(*_):
    raise EOFError("Ran out of input")


@pytest.mark.parametrize(
    ("repair", "says"),
    [
        (crash, "EOFError: Ran out of input"),
        (lambda source, *_: Outcome(source), "violations were left"),
        (lambda source, *_: Outcome(source - source), "far too much"),
    ],
)
def test_a_faulty_repair_is_found(repair, says, monkeypatch):
    monkeypatch.setattr("opticlear_backend.repair.legalize.legalize_region", repair)
    ran = opticlear("doctor")
    assert ran.status == 2 and says in ran.out and "Ready" not in ran.out

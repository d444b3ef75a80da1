"""A quick slice of scripts/audit_labels.py."""

import tomllib
from dataclasses import replace

import pytest

import audit_labels
import sweep

# How many of a family's 20 or 40 sets get no verdict, in the families where any does.
UNLABELLED = {"rosenzweig_macarthur": 1, "reversing_selection": 1}
UNCOMPARED = {"Duffing": 3}


@pytest.mark.parametrize(
    "family", [*list(audit_labels.THEOREMS)[::2], "SEIR with births", "host and parasitoid"]
)
def test_a_changed_model_has_no_wrong_label(family):
    report = audit_labels.audit(family, number=1, seed=0, sets=40)
    assert not report.wrong, report.wrong[0]
    assert report.counts["undecided"] + report.counts["failed"] <= UNLABELLED.get(family, 0)


def test_a_wrong_label_is_printed_as_a_model_file(monkeypatch):
    def tampered(draw):
        return replace(audit_labels.populations.harvest(draw), equations={"x": "r*x*(1 - x/K) - h/2"})

    monkeypatch.setitem(audit_labels.FAMILIES, "harvest", tampered)
    report = audit_labels.audit("harvest", number=0, seed=0, sets=40)
    assert len(report.wrong) == report.counts["wrong"] > 10
    model = sweep.Model(**tomllib.loads(report.wrong[0]))
    assert sweep.run(model).regime == sweep.Regime.FIXED_POINT


@pytest.mark.parametrize("family", ["deficiency_zero", "SEIR with births", "van der Pol", "Chua", "Duffing"])
def test_the_methods_agree(family):
    report = audit_labels.audit_methods(family, number=1, seed=0, sets=40)
    assert not report.wrong, report.wrong[0]
    assert report.counts["undecided"] + report.counts["failed"] <= UNCOMPARED.get(family, 0)

"""SBML's meaning, against closed forms."""

import math
import pickle
import subprocess
import sys
from fractions import Fraction

import libsbml
import numpy as np
import pytest

import sweep
from compare_sbml import main as compare
from models import run
from sbml_files import (
    changing,
    compartment,
    document,
    event,
    function,
    parameter,
    reaction,
    rule,
    species,
    start,
)
from stores import call
from sweep import cli
from sweep.cli.sources import spec_of_store
from sweep.model.defaults import default_numbers
from sweep.model.definition import fields_of, system_of
from sweep.model.printing import as_toml
from sweep.space.signs import with_signs_checked
from sweep.space.values import space_of

pytestmark = pytest.mark.filterwarnings("ignore:.*has no rates")

DECAY = (
    compartment("cell", 2),
    species("A", initialAmount=6),
    species("B", initialConcentration=1, hasOnlySubstanceUnits=True),
    parameter("k", 0.5),
    reaction("r", {"A": 1}, {"B": 2}, "cell * k * A"),
)


@pytest.fixture
def read(tmp_path):
    def read(*parts, **options):
        (path := tmp_path / "model.xml").write_text(document(*parts, **options))
        return sweep.load_model(path)

    return read


def ends(model, names, t_max=1, values=None):
    ds = run(model, values, "endpoint", t_max=t_max, outputs=names.split())
    return np.array(
        [ds[name] if name in ds.data_vars else ds.endpoint.sel(state=name) for name in names.split()]
    )


def test_amounts_and_concentrations_follow_a_swept_size(read):
    size, left = np.array([1, 2, 4]), math.exp(-0.5)
    a, b, rate = ends(read(*DECAY), "A B r", values={"cell": size})
    np.testing.assert_allclose(a, 6 / size * left, rtol=1e-8)
    np.testing.assert_allclose(b, size + 12 * (1 - left), rtol=1e-8)
    np.testing.assert_allclose(rate, 3 * left, rtol=1e-8)


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 2)])
def test_every_level_gives_one_model(read, tmp_path, level):
    converted = libsbml.readSBMLFromString(document(*DECAY))
    assert converted.setLevelAndVersion(*level, False)
    (tmp_path / "model.sbml").write_text(libsbml.writeSBMLToString(converted))
    assert sweep.load_model(tmp_path / "model.sbml") == read(*DECAY)


def test_boundaries_locals_factors_and_named_stoichiometries(read):
    model = read(
        compartment("cell", 2),
        species("food", initialConcentration=3, boundaryCondition=True),
        species("P", initialConcentration=0),
        species("Q", initialConcentration=0, conversionFactor="own"),
        *(parameter(*own) for own in (("k", 100), ("every", 5), ("own", 7))),
        reaction("make", {"food": 1}, {"P": ("gain", 2), "Q": 1}, "k * food", local={"k": 0.1}),
        model=' conversionFactor="every"',
    )
    assert model.states == ("P", "Q")
    np.testing.assert_allclose(ends(model, "P Q"), [5 * 2 * 0.3 / 2, 7 * 0.3 / 2])
    np.testing.assert_allclose(ends(model, "P", values={"make_k": 1, "gain": 4, "food": 1}), 5 * 4 / 2)


def test_initial_assignments_follow_what_is_swept_and_can_be_swept(read):
    model = read(
        *(parameter(*own) for own in (("total", 10), ("k", None))),
        *changing("x", None, "k"),
        *changing("y", 1, "0"),
        *changing("twice", None),
        rule("twice", "2 * y + time"),
        start("x", "total - twice"),
        start("k", "x / 2"),
    )
    assert ends(model, "x", values={"y": [1, 2], "total": 20})[0] == pytest.approx([27, 24])
    assert ends(model, "x", values={"x": [2, 4]})[0] == pytest.approx([3, 6])
    assert ends(model, "x", values={"k": [0, 1]})[0] == pytest.approx([8, 9])


@pytest.mark.parametrize(
    "resizing",
    [rule("cell", "1", "rate"), rule("cell", "2 + time"), event("time >= 0.5", {"cell": "3"})],
    ids=["rate rule", "assignment rule", "event"],
)
def test_an_amount_lasts_while_its_compartment_grows(read, resizing):
    model = read(
        compartment("cell", 2, constant=False),
        species("A", initialConcentration=3),
        species("inert", initialConcentration=6, constant=True),
        reaction("r", {"A": 1}, {}, "cell * A"),
        resizing,
    )
    np.testing.assert_allclose(ends(model, "A inert"), [2 / math.e, 4], rtol=1e-8)


FORMULAS = {
    "(2^3)^2 - -x^2 - (1 - x) / (2 / x)": 64 + 0.09 - 0.7 * 0.15,
    "root(3, 8) + log(2, 8) + log10(100) + ln(exponentiale) + sqrt(4) + abs(-x)": 10.3,
    "ceil(x) + 10 * floor(-x) + factorial(5)": 111,
    "quotient(-7, 2) + 10 * rem(-7, 2) + max(1, x, 4) + min(x, 2)": -8.7,
    "sec(x) + 2 * csc(x) + 3 * cot(x)": 1 / math.cos(0.3) + 2 / math.sin(0.3) + 3 / math.tan(0.3),
    "sech(x) + 2 * csch(x) + 3 * coth(x)": 1 / math.cosh(0.3) + 2 / math.sinh(0.3) + 3 / math.tanh(0.3),
    "arcsinh(-1e9 * x) + 2 * arccosh(1 + x) + 3 * arctanh(x)": (
        math.asinh(-3e8) + 2 * math.acosh(1.3) + 3 * math.atanh(0.3)
    ),
    "arcsec(2) + 2 * arccot(2) + 3 * arcsech(x)": math.acos(0.5)
    + 2 * math.atan(0.5)
    + 3 * math.acosh(1 / 0.3),
    "xor(x > 0, x > 0.1, x > 0.2) + 2 * implies(x > 1, false) + 4 * lt(0, x, 0.2) + 8 * !(x == 1)": 11,
    "piecewise(1, x > 1, piecewise(2, x > 0.5, 3), x > 0, 4)": 3,
    "f(x, f(1, x)) + pi + avogadro / 1e23": 0.3 - 2 * (1 - 0.6) + math.pi + 6.02214179,
    "piecewise(1, x < INF, 0)": 1,
    "ratio(1, 0) + ratio(x, 0) + ratio(x, 2)": 0.15,
    " + ".join(["x"] * 1500): 450,
    "(1 + " * 150 + "x" + ") * 1.0" * 150: 150.3,
}


@pytest.mark.parametrize("formula", FORMULAS, ids=lambda formula: formula[:20])
def test_mathml(read, formula):
    parts = function("f", "lambda(y, x, y - 2 * x)"), parameter("x", 0.3), parameter("z"), start("z", formula)
    parts += (function("ratio", "lambda(a, b, piecewise(a / b, b > 0, 0))"),)
    assert default_numbers(read(*parts, version=2))["z"] == pytest.approx(FORMULAS[formula], rel=1e-12)


def test_rate_of_in_a_rule_and_a_trigger(read):
    parts = *changing("x", 1, "x"), *changing("speed", None), *changing("when", 0), rule("speed", "rateOf(x)")
    model = read(*parts, event("rateOf(x) > 2", {"when": "time"}), version=2)
    np.testing.assert_allclose(ends(model, "speed when"), [math.e, math.log(2)], rtol=1e-8)


def test_rate_of_as_an_annotated_function(tmp_path):
    parts = *DECAY, *changing("when", 0), event("rateOf(A) > -0.5", {"when": "time"})
    converted, options = (
        libsbml.readSBMLFromString(document(*parts, version=2)),
        libsbml.ConversionProperties(),
    )
    options.addOption("replaceRateOf", True)
    assert converted.convert(options) == 0 and converted.setLevelAndVersion(2, 4, False)
    (path := tmp_path / "model.xml").write_text(text := libsbml.writeSBMLToString(converted))
    assert "notanumber" in text
    assert ends(sweep.load_model(path), "when", 3) == pytest.approx(2 * math.log(3))


def test_annotated_functions_that_mean_their_body_or_are_never_called(read):
    larger = function("larger", "lambda(a, b, piecewise(a, a >= b, b))", "function", "function/max")
    unused = function("RPOISSON", "lambda(mu, mu)", "distribution", "distributions/poisson")
    assert default_numbers(read(larger, unused, parameter("z"), start("z", "larger(2, 3)")))["z"] == 3


def test_a_branch_that_a_default_rules_out(read):
    model = read(*DECAY, parameter("b", 0), start("k", "piecewise(1 / b, b > 0, 0)"))
    assert ends(model, "A", values={"b": [0, 1]})[0] == pytest.approx([3, 3 / math.e])


def test_an_event_dilutes_through_the_rules_for_sizes(read):
    """S is in `outer`, whose rule uses v and u. T is in `inner`, whose rule uses S."""
    parts = (
        *(compartment(name, 1, constant=False) for name in ("outer", "inner")),
        *(species("S", "outer", initialConcentration=2), species("T", "inner", initialConcentration=5)),
        *(*changing("v", 1), *changing("u", 0), *changing("half", None)),
        *(rule("half", "(v + u) / 2"), rule("outer", "2 * half"), rule("inner", "3 * S")),
        *(rule("S", "-0.1 * S", "rate"), rule("T", "0", "rate")),
    )
    once = read(*parts, event("time > 1", {"v": "2"}))
    assert ends(once, "S T", 2) == pytest.approx([math.exp(-0.2), 10])
    together = read(*parts, event("time > 1", {"v": "v + 1"}), event("time > 1", {"u": "2"}))
    assert ends(together, "S T", 2) == pytest.approx([math.exp(-0.2) / 2, 20])


@pytest.mark.parametrize(("trigger", "initial"), [("time > 0.5", True), ("A > 0", False)])
def test_a_resizing_keeps_a_dose_given_at_the_same_time(read, trigger, initial):
    events = (event(trigger, changes, initial) for changes in ({"A": "A + 5"}, {"cell": "2 * cell"}))
    model = read(compartment("cell", 1, constant=False), species("A", initialConcentration=1), *events)
    assert ends(model, "A") == 3


def test_a_concentration_that_is_held_as_an_amount_is_set_at_the_size_of_its_trigger(read):
    """As in COPASI and libroadrunner."""
    parts = compartment("cell", 1, constant=False), species("A", initialConcentration=1), *changing("v", 1)
    events = event("time > 0.5", {"v": "2"}), event("time > 0.5", {"A": "5"})
    assert ends(read(*parts, rule("cell", "v"), *events), "A") == 2.5


def test_ids_that_mean_something_else_here(tmp_path):
    parts = (parameter(name, value) for name, value in {"t": 2, "if": 3, "exp": 5, "lambda": 7}.items())
    text = document(*parts, *changing("x", 0, "t * IF * EXP * LAMBDA * time"))
    for name in ("IF", "EXP", "LAMBDA"):
        text = text.replace(name, name.lower())
    (path := tmp_path / "model.xml").write_text(text)
    model = sweep.load_model(path)
    assert list(model.parameters) == ["t_", "if_", "exp", "lambda"]
    assert ends(model, "x") == pytest.approx(105)


SWAP = [event("time >= T", {"a": "b"}), event("time >= T", {"b": "a"})]
RIVALS = [event("time >= T && a + b < 4", {name: "9"}, persistent=False) for name in "ab"]
EVENTS = {
    "each sees the trigger's values": (SWAP, [2, 1]),
    "or the latest": ([event("time >= T", {k: v}, trigger_values=False) for k, v in ("ab", "ba")], [2, 2]),
    "one cancels the other": (RIVALS, [9, 2]),
    "unless that persists": ([event("time >= T && a + b < 4", {name: "9"}) for name in "ab"], [9, 9]),
    "true from the start": ([event("a > 0", {"b": "5"}), event("time >= 0", {"a": "7"})], [1, 2]),
    "but false before it": (
        [event("a > 0", {"a": "-1", "b": "a"}, initial=False), event("a > 0", {"b": "3 * a"}, initial=False)],
        [-1, 3],
    ),
    "at an instant": (
        [event("time == 0", {"a": "4"}, initial=False), event("T == time", {"b": "time"})],
        [4, 0.5],
    ),
    "a window of no width": ([event("time >= T && time <= T", {"a": "a + 1"}, persistent=False)], [2, 2]),
    "a flag": ([event("time > T", {"a": "3"}), event("a == 3 && time > 0.75", {"b": "time"})], [3, 0.75]),
}


@pytest.mark.parametrize("name", EVENTS)
def test_events(read, name):
    events, expected = EVENTS[name]
    model = read(parameter("T", 0.5), *changing("a", 1, "0"), *changing("b", 2, "0"), *events)
    assert ends(model, "a b") == pytest.approx(expected)


def test_triggers_that_hold_only_at_instants(read):
    counted = {
        "either": "time == 1 || T == time || time == 1",
        "if_large": "(time == 1 || time == T) && x > 1.5",
        "if_on": "time == T && T > 1",
        "each": "(time == 1 && x > 5) || (time == T && each < 1) || (time == 1.5 && x > 1)",
    }
    events = [event(trigger, {name: f"{name} + 1"}, persistent=False) for name, trigger in counted.items()]
    model = read(
        *(parameter("T", 2), *changing("x", 0, "1"), *changing("early", 0), *events),
        *(own for name in counted for own in changing(name, 0)),
        event("time == T || time == 9", {"early": "early + 1"}, initial=False),
        event("time == 1 && y < 1", {"y": "y + 2"}),
        event("time == 2 && y > 1", {"y": "y * 3"}),
        *changing("y", 0),
    )
    found = ends(model, "either if_large if_on each early y", 3, {"T": [-1, 0, 1, 2]})
    expected = [[1, 1, 1, 2], [0, 0, 0, 1], [0, 0, 0, 1], [1, 1, 2, 1], [0, 1, 1, 1], [6] * 4]
    np.testing.assert_array_equal(found, expected)


def test_rem_and_quotient_are_exact(read):
    model = read(
        *(parameter(name, 1) for name in "ab"),
        *(parameter(name, None, False) for name in ("r", "q")),
        rule("r", "rem(a, b)"),
        rule("q", "quotient(a, b)"),
        *changing("x", 0, "r + q"),
        version=2,
    )
    tops, bottoms = [11, -11, 1, 7, 0, 0.3], [1.1, -1.1, 0.1, 2]
    ds = run(model, {"a": tops, "b": bottoms}, "endpoint", t_max=1, outputs=["r", "q"])
    assert ds.r.values.tolist() == [[math.fmod(a, b) for b in bottoms] for a in tops]
    assert ds.q.values.tolist() == [[int(Fraction(a) / Fraction(b)) for b in bottoms] for a in tops]


def test_rem_and_quotient_of_the_time(read):
    model = read(*changing("x", 0, "rem(time, 2)"), *changing("y", 0, "quotient(time, 2)"), version=2)
    assert ends(model, "x y", 5) == pytest.approx([2 + 2 + 0.5, 0 + 2 + 2], rel=1e-8)


def test_a_swept_dose_time_and_the_fate_after_it(read):
    model = read(
        parameter("T", 1), *changing("x", 0.1, "x * (x - 1) * (2 - x)"), event("time >= T", {"x": "x + 1"})
    )
    ds = run(model, {"T": [-1, 0, 1]})
    assert sweep.is_class(ds.regime, "fixed_point").all()
    assert ds.final.values.ravel() == pytest.approx([0, 0, 2])


def test_species_are_populations_only_where_none_can_go_negative(read):
    assert (model := read(*DECAY)).nonnegative and system_of(model).nonnegative
    assert not read(*DECAY, reaction("drain", {"B": 1}, {}, "k")).nonnegative
    assert not read(*DECAY, event("time > 1", {"A": "A - 1"})).nonnegative
    assert not read(*DECAY, *changing("voltage", 1, "-voltage")).nonnegative


# A voltage that its file calls a species.
VOLTAGE = (
    compartment("cell"),
    species("V", initialConcentration=0),
    parameter("I", 1),
    rule("V", "I - V", "rate"),
)
VAST = {"a": np.arange(3000.0), "b": np.arange(3000.0)}


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ({"I": [0, 2], "V": [0, 1]}, True),
        ({"I": np.linspace(1, -1e-6, 5000)}, False),
        ({"a": [1, 2], "b": [0, 1.5], "I": "a - b"}, False),
        (sweep.sample({"I": (-1, 1)}, 8), False),
        (VAST | {"I": "a * b / (1 + a)"}, True),
        (VAST | {"I": "a - b"}, False),
        # Negative in one set of the nine million.
        (VAST | {"I": "abs(a - 1234) + abs(b - 2345) - 0.5"}, False),
        (VAST | {"I": "-1 if a == 1234 and b == 2345 else 1"}, False),
        (VAST | {"I": "-1 if a > 3000 or b < 0 else 1"}, True),
        (sweep.sample({"I": (0, 1)}, 2**23), True),
        (sweep.sample({"I": (-1e-9, 1)}, 2**23), False),
    ],
)
def test_signs_are_shown_again_for_the_values_of_a_sweep(read, values, shown):
    model = pickle.loads(pickle.dumps(read(*VOLTAGE)))
    checked = with_signs_checked(model, space := space_of(model, values))
    assert checked.nonnegative == system_of(checked).nonnegative == shown
    assert with_signs_checked(sweep.Model(**fields_of(model)), space).nonnegative


@pytest.mark.parametrize(("least", "shown"), [(0, True), (-1, False)])
def test_the_signs_of_common_kinetics_over_a_vast_grid(read, least, shown):
    constants = parameter("top", 1), parameter("K", 1)
    model = read(*DECAY[:3], *constants, reaction("r", {"A": 1}, {"B": 1}, "top * A / (K + A) + top * K * A"))
    values = {"top": np.linspace(least, 1, 3000), "K": np.linspace(0.1, 1, 3000)}
    assert with_signs_checked(model, space_of(model, values)).nonnegative == shown


def test_a_saved_model_has_its_signs_shown_again(read, tmp_path):
    run(read(*VOLTAGE), {"I": [1, 2]}, store=tmp_path / "a.zarr")
    (path := tmp_path / "saved.toml").write_text(as_toml(read(*VOLTAGE)))
    for model in (spec_of_store(str(tmp_path / "a.zarr")).model, sweep.load_model(path)):
        assert model.nonnegative
        again = run(model, {"I": [-1, 1]})
        assert sweep.is_class(again.regime, "fixed_point").all()
        assert again.final.values.ravel() == pytest.approx([-1, 1])
    path.write_text(path.read_text().replace("V = 0.0", "V = -65"))
    assert not sweep.load_model(path).nonnegative


def test_a_species_that_a_sweep_takes_below_zero(read):
    ds = run(read(*VOLTAGE), {"I": [-1, 1], "V": [0, -65]})
    assert sweep.is_class(ds.regime, "fixed_point").all()
    assert ds.final.values.ravel() == pytest.approx([-1, -1, 1, 1])


def test_the_commands_for_one_set_and_mistaken_names(read, tmp_path, capsys):
    model = read(compartment("cell", 2, False), rule("cell", "2 + time"), *DECAY[1:])
    call(capsys, "simulate", tmp_path / "model.xml", "k=0", "--t-max", 1, "-o", tmp_path / "one.csv")
    assert ",6.0,2.0" in (tmp_path / "one.csv").read_text().splitlines()[-1]
    with pytest.raises(sweep.InputError, match="what you can give is A_amount"):
        run(model, {"A": 1})
    with pytest.raises(sweep.InputError, match="unknown name 'typo'"):
        run(model, outputs=["typo"])


def test_what_is_left_out_is_said(read):
    with pytest.warns(UserWarning, match="no initial value to .'C'., so 0"):
        assert read(*DECAY, species("C")).parameters["C"] == 0
    with pytest.warns(UserWarning, match="line .*'idle' has no kinetic law"):
        read(*DECAY, reaction("idle", {"A": 1}, {}, None))
    model = read(parameter("k"), parameter("unused"), *changing("x", 1, "k"))
    with pytest.raises(sweep.InputError, match="No value for k:"):
        run(model)


def test_the_printed_model_is_the_same_and_needs_no_libsbml(read, tmp_path, capsys):
    title = "a &lt;b&gt;&#10;[x] = 1"
    model = read(*DECAY, parameter("T", 1, name=title), *changing("a", 1), *changing("b", 2), *SWAP, *RIVALS)
    with pytest.raises(SystemExit, match="0"):
        cli.main(["models", str(tmp_path / "model.xml")])
    (tmp_path / "model.toml").write_text(printed := capsys.readouterr().out)
    assert "T = 1.0  # a <b> [x] = 1\n" in printed
    assert sweep.load_model(tmp_path / "model.toml") == model
    script = "import sys, sweep; sys.modules['libsbml'] = None"
    script += "; sweep.load_model('model.toml'); sweep.load_model('model.xml')"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "model.xml: Reading SBML needs python-libsbml. Install it with: pip install" in done.stderr


@pytest.mark.parametrize(("last", "verdict"), [(6 * math.exp(-0.5), "right"), (3.64, "wrong")])
def test_the_script_holds_a_case_to_its_results(tmp_path, capsys, last, verdict):
    (tmp_path / "1-sbml.xml").write_text(document(*DECAY))
    (tmp_path / "1-results.csv").write_text(f"time,A\n0,6\n1,{last}\n")
    settings = "duration: 1\nsteps: 1\nvariables: A\nabsolute: 1e-7\nrelative: 1e-5\namount: A\n"
    (tmp_path / "1-settings.txt").write_text(settings)
    assert compare([str(tmp_path), "--jobs", "1"]) == (verdict == "wrong")
    assert f"1 {verdict}" in capsys.readouterr().out


def test_a_model_with_only_rules_says_that_its_state_is_the_time(read):
    with pytest.warns(UserWarning, match="only state is 'clock'"):
        model = read(*changing("x", 0), rule("x", "sin(time)"))
    ds = run(model, {}, "extremes", t_max=3, outputs=["x"])
    assert ds.peak_time.sel(state="x") == pytest.approx(math.pi / 2)

"""An SBML file that is damaged, outsized or out of scope gives one `InputError`, which names the line."""

import random
import re
import subprocess
import sys

import pytest

import sweep
from sbml_files import (
    changing,
    compartment,
    document,
    event,
    function,
    math,
    parameter,
    reaction,
    rule,
    species,
    start,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*has no rates")

PARTS = (
    function("f", "lambda(u, v, u / (v + u))"),
    compartment("cell", 2, constant=False),
    species("A", initialAmount=6),
    species("B", initialConcentration=1, hasOnlySubstanceUnits=True, conversionFactor="k"),
    parameter("k", 0.5),
    *changing("p", 1, "piecewise(-p, time > 1 && p > 0, root(3, k))"),
    start("k", "log(2, A)"),
    rule("cell", "1 + p^2"),
    reaction("r", {"A": ("n", 1)}, {"B": 2}, "cell * q * f(A, k)", local={"q": 3}),
    event("A < 1", {"A": "A + 1", "p": "B"}, initial=False),
    event("time >= k", {"p": "A"}, persistent=False),
)
WHOLE = document(*PARTS)
COMP = ' xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
UNKNOWN = ' xmlns:x="http://www.sbml.org/sbml/level3/version1/novel/version1" x:required="true"'
REFUSED = {
    "an algebraic rule": document(*PARTS, ("Rules", f"<algebraicRule>{math('p - 1')}</algebraicRule>")),
    "a delay": document(*PARTS, *changing("z", 0, "delay(p, 1)")),
    "a random draw .'RNORMAL'.": document(
        *PARTS,
        function(
            "RNORMAL", "lambda(m, s, m)", "distribution", "http://www.uncertml.org/distributions/normal"
        ),
        *changing("z", 0, "RNORMAL(1, 2)"),
    ),
    "a random draw .'wait'.": document(
        *PARTS,
        function(
            "wait", "lambda(r, NaN)", "symbols", "http://en.wikipedia.org/wiki/Exponential_distribution"
        ),
        event("A > 9", {"p": "wait(1)"}),
    ),
    "only a placeholder": document(
        *PARTS, function("rate", "lambda(x, NaN)"), event("rate(A) > 1", {"p": 1})
    ),
    "as another event changes the same compartment": document(
        compartment("cell", 1, constant=False),
        species("A", initialConcentration=1),
        event("time > 1", {"A": "A + 1"}),
        event("time > 1", {"cell": "A"}),
    ),
    "depends on its own concentrations": document(
        compartment("cell", 1, constant=False),
        species("A", initialConcentration=1),
        *(rule("A", "1", "rate"), rule("cell", "A"), event("time > 1", {"A": 1})),
    ),
    "a fast reaction": document(*PARTS, reaction("s", {"A": 1}, {}, "A", fast=True)),
    "an event with a delay": document(*PARTS, event("A > 9", {"A": 1}, more=f"<delay>{math(1)}</delay>")),
    "an event with a priority": document(
        *PARTS, event("A > 9", {"A": 1}, more=f"<priority>{math(1)}</priority>")
    ),
    "the required package 'comp'": document(*PARTS, header=COMP),
    "the required package 'novel'": document(*PARTS, header=UNKNOWN),
    "cut short": WHOLE[:900],
    "The XML is broken inside 'listOfSpecies'": WHOLE.replace("</listOfSpecies>", "</listOfSpeces>"),
    "not SBML: it begins with 'html'": "<!DOCTYPE html>\n<html>Not found</html>",
    "not XML": "x' = -x\n",
    "DOCTYPE": WHOLE.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY x SYSTEM "other.xml">]><sbml', 1),
    "not valid SBML": WHOLE.replace('value="0.5"', 'value="0,5"'),
    "unknown id 'kk'. Did you mean 'k'": document(*PARTS, *changing("z", 0, "kk")),
    "'k' is also on line": document(*PARTS, parameter("k", 1)),
    "clashes with that on line": document(*PARTS, rule("p", "1")),
    "changes a constant": document(*PARTS, rule("k", "1", "rate")),
    "which is constant or has a rule": document(*PARTS, rule("B", "1", "rate")),
    "'C' is no species": document(*PARTS, reaction("s", {"C": 1}, {}, "1")),
    "gives 'f' 1 argument": document(*PARTS, *changing("z", 0, "f(1)")),
    "calls itself": document(*PARTS, function("g", "lambda(x, g(x))"), *changing("z", 0, "g(1)")),
    "asks for equality": document(*PARTS, event("A == 2", {"p": 1})),
    "'.t == 5. or .A < 2.', asks": document(*PARTS, event("time == 5 || A < 2", {"p": 1})),
    "another event may set": document(*PARTS, event("time == 5 && A > 2", {"B": 1})),
    "are circular": document(*PARTS, start("A", "k")),
    "no finite real number": document(*PARTS, *changing("z", 0, "1 / 0")),
    "nor has any other": document(*PARTS[1:3], *(reaction(name, {"A": 1}, {}, None) for name in "rs")),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, cause):
    (path := tmp_path / "model.xml").write_text(REFUSED[cause])
    with pytest.raises(sweep.InputError, match=rf"model.xml: line \d+: .*{cause}"):
        sweep.load_model(path)


@pytest.mark.parametrize(
    ("parts", "tag", "words"),
    [
        ([*changing("x", 1, "-x"), start("x", "1 / 0")], "<initialAssignment", "The default of x"),
        ([*changing("x", 1, "1 / 0"), start("x", "2")], "<rateRule", "The equation for x"),
        ([*changing("t", None), rule("t", "1 / 0")], "<assignmentRule", "The definition of t_"),
        ([*changing("x", 1, "1"), event("x > 2", {"x": "1 / 0"})], "<event ", "The event assignment for 'x'"),
        (
            [*changing("x", 1, "1"), event("x == 2", {"x": "0"})],
            "<event ",
            "The trigger of event 1, 'x",
        ),
    ],
)
def test_a_fault_that_only_the_whole_model_shows_has_its_own_line(tmp_path, parts, tag, words):
    (path := tmp_path / "model.xml").write_text(text := document(*parts))
    line = text[: text.index(tag)].count("\n") + 1
    with pytest.raises(sweep.InputError, match=f"line {line}: {words}"):
        sweep.load_model(path)


def test_lines_are_counted_through_notes_and_any_encoding(tmp_path):
    notes = '<notes>\n<p a=">">é<b/></p>\n</notes><annotation/>\n'
    text = document(*PARTS, parameter("k", 1)).replace("<listOfFunction", notes + "<listOfFunction", 1)
    first, second = (k for k, line in enumerate(text.split("\n"), 1) if '<parameter id="k"' in line)
    (path := tmp_path / "model.xml").write_text(text.replace("UTF-8", "UTF-16"), "utf-16", newline="\r\n")
    with pytest.raises(sweep.InputError, match=f"line {second}: 'k' is also on line {first}"):
        sweep.load_model(path)


def with_rate(mathml):
    return document(*changing("x", 1, "x")).replace("<ci> x </ci>", mathml)


def doubling(count):
    functions = (function(f"f{k + 1}", f"lambda(x, f{k}(x + 1) * f{k}(x + 2))") for k in range(count))
    return document(function("f0", "lambda(x, x)"), *functions, *changing("x", 1, f"f{count}(x)"))


OUTSIZED = {
    "entities": lambda: (
        '<!DOCTYPE sbml [<!ENTITY a0 "ha">'
        + "".join(f'<!ENTITY a{k + 1} "{f"&a{k};" * 10}">' for k in range(12))
        + "]><sbml>&a12;</sbml>"
    ),
    "nesting": lambda: with_rate("<apply><minus/>" * 10**5 + "<ci>x</ci>" + "</apply>" * 10**5),
    "some nesting": lambda: with_rate("<apply><sin/>" * 990 + "<ci>x</ci>" + "</apply>" * 990),
    "terms": lambda: with_rate("<apply><plus/>" + "<ci>x</ci>" * 10**6 + "</apply>"),
    "functions": lambda: doubling(60),
    "states": lambda: document(*(changing(f"x{k}", 1, "1") for k in range(1500))),
}


def test_outsized_files_under_a_cap_on_memory(tmp_path):
    for name, text in OUTSIZED.items():
        (tmp_path / f"{name}.xml").write_text(text())
    script = """
import glob, resource, psutil, sweep, libsbml
sweep.load_model("logistic")
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
for name in glob.glob("*.xml"):
    try:
        sweep.load_model(name)
    except sweep.InputError as error:
        print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert len(done.stdout.splitlines()) == len(OUTSIZED), done.stdout + done.stderr


VALUES = [
    "",
    "0",
    "-1",
    "1e999",
    "NaN",
    "INF",
    "true",
    "false",
    "A",
    "k",
    "p",
    "r",
    "f",
    "n",
    "cell",
    "t",
    "é",
]
OPERATORS = (
    "plus minus divide power root log eq not and xor factorial lambda piecewise pi true sum apply bvar"
)


def mutated(rng, text):
    """Mostly still well formed, so that it gets as far as the translation."""
    for _ in range(rng.randint(1, 3)):
        pattern, choices = rng.choice(
            [
                (r'(?<==")[^"]*(?=")', VALUES),
                (r"(?<=> )[^<>]*(?= <)", VALUES),
                (r"(?<=<)\w+(?=/>)", OPERATORS.split()),
                (
                    r"<c[in][ >][^<]*</c[in]>",
                    ["", "<ci>A</ci><ci>p</ci>", "<apply><minus/></apply>", "<piecewise/>"],
                ),
                (r"(?m)^<(?!/|listOf|model|sbml|\?).*\n", ["", rng.choice(WHOLE.splitlines(keepends=True))]),
                (r' \w+="[^"]*"', [""]),
            ]
        )
        if found := list(re.finditer(pattern, text)):
            begin, end = rng.choice(found).span()
            text = text[:begin] + rng.choice(choices) + text[end:]
    return text


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mutations(tmp_path, trials=400):
    path, rng, refused = tmp_path / "model.xml", random.Random(0), 0
    for _ in range(trials):
        path.write_text(mutated(rng, WHOLE))
        try:
            sweep.load_model(path)
        except sweep.InputError as error:
            refused += 1
            assert str(error).isprintable()
    assert 0.5 * trials < refused < 0.95 * trials

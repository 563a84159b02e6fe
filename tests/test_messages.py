"""Messages read as Python in Python, and as flags in the command."""

import ast
import pickle
import re
from pathlib import Path
from string import Formatter

import pytest

import sklearn_brbvs
from sklearn_brbvs._common import warn
from sklearn_brbvs._messages import Message, in_flags, message_of, value_error

FLAGS = {"n_rep": "--n-rep", "drop": "--drop", "screen": "--no-screen", "formula1": "--formula1"}


@pytest.mark.parametrize(
    ("message", "python", "command"),
    [
        (Message("Raise <n_rep>."), "Raise n_rep.", "Raise --n-rep."),
        (Message("Set `{}` or `other`.", "drop"), "Set `drop` or `other`.", "Set --drop or `other`."),
        (Message("<n_rep={:,}> of {:.1f}", 1000, 2), "n_rep=1,000 of 2.0", "--n-rep 1,000 of 2.0"),
        (Message("Use <screen=False>."), "Use screen=False.", "Use --no-screen."),
        (Message("In <formula1={!r}>", "age"), "In formula1='age'", "In --formula1 age"),
        (Message("In <formula1={!r}>", "a|b>=1"), "In formula1='a|b>=1'", "In --formula1 'a|b>=1'"),
        (Message("Not in <X|the features>.< Try y.|>"), "Not in X. Try y.", "Not in the features."),
    ],
)
def test_both_wordings(message, python, command):
    assert (message, in_flags(message, FLAGS)) == (python, command)


def test_the_users_text_is_never_a_mention():
    text = "n_rep `drop` <n_rep> <a|b> {} {0}"
    message = text + Message(" {} `drop` ", text) + text
    assert message == f"{text} {text} `drop` {text}"
    assert in_flags(message, FLAGS) == f"{text} {text} --drop {text}"
    assert in_flags(text, FLAGS) == text


def test_mentions_outlive_wrapping_joining_and_warning():
    wrapped = value_error("a.csv: {}", message_of(value_error("Set `drop`.")))
    with pytest.warns(UserWarning, match="^a.csv: Set `drop`.\nplain\nn_rep$") as caught:
        warn(Message("\n").join([message_of(wrapped), "plain", Message("<n_rep>")]), UserWarning)
    assert in_flags(message_of(caught[0].message), FLAGS) == "a.csv: Set --drop.\nplain\n--n-rep"


def test_a_pickle_holds_plain_text():
    stored = pickle.dumps(value_error("Raise <n_rep>."))
    error = pickle.loads(stored)
    assert (type(error), error.args, b"brbvs" in stored) == (ValueError, ("Raise n_rep.",), False)


@pytest.mark.slow
def test_every_template_is_a_literal_that_fits_its_values():
    """So that no user's text is read as markup, and no markup reaches a user."""
    n_templates = 0
    for path in Path(sklearn_brbvs.__file__).parent.rglob("*.py"):
        if path.name in ("_messages.py", "catalogue.py", "wording.py"):  # test_findings.py has the last two
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        calls = [
            n
            for n in nodes
            if isinstance(n, ast.Call)
            and ast.unparse(n.func) in ("Message", "value_error", "Mistake", "Suspicion")
        ]
        for call in calls:
            template, *values = call.args
            place = f"{path.name}:{call.lineno}"
            assert isinstance(template, ast.Constant), place
            fields = [field for _, field, _, _ in Formatter().parse(template.value) if field is not None]
            unpacks = any(isinstance(value, ast.Starred) for value in values)
            assert fields == [""] * (len(fields) if unpacks else len(values)), place
            assert not set("<|>") & set(Message(template.value, *[0] * len(fields))), place
        n_templates += len(calls)
        if path.parent.name != "_report":  # whose angle brackets are HTML
            for node in {n for n in nodes if isinstance(n, ast.Constant)} - {call.args[0] for call in calls}:
                stray = re.search(r"(?<!\?P)<([a-z_\d]+(=[^<>]+)?|[\w .]+\|[\w .-]*)>", str(node.value))
                assert not stray or path.name == "summary.py", f"{path.name}:{node.lineno}"
    assert n_templates > 20

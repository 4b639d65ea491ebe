import functools
import operator
import re

import numpy as np
import pytest

import pensdpy
from pensdpy.interfaces.pensdp import pensdp
from pensdpy.interfaces.pensdp.options import DEFAULTS, TABLE, configuration, from_arrays
from pensdpy.interfaces.pensdp.packed import pack
from pensdpy.problems.generators import lovasz_theta, lyapunov, planted

CG = {"NWT_SYS_MODE": 1}
EFFECTS = [
    ("MAX_OUTER_ITER", 3, {}, "stopping.max_outer_iterations", 3),
    ("MAX_INNER_ITER", 1, {}, "inner_minimiser.max_steps", 1),
    ("DENSE", 2, {}, "hessian.storage", "sparse"),
    ("LS", 1, {}, "line_search.type", "armijo"),
    ("NWT_SYS_MODE", 3, {}, "hessian.type", "implicit"),
    ("PREC_TYPE", 4, CG, "newton_solver.preconditioner.type", "sgs"),
    ("TR_MODE", 1, {}, "inner_minimiser.type", "trust_region"),
    ("HYBRIDMODE", 1, CG, "newton_solver.mode", 1),
    ("AUTOINIT", 0, {}, "start.type", "plain"),
    ("STOPMODE", 0, {}, "stopping.type", "strict"),
    ("U0", 9.0, {}, "start.multiplier", 9.0),
    ("MU", 0.2, {}, "scalar_restriction.mu", 0.2),
    ("MU2", 0.5, {}, "matrix_restriction.mu", 0.5),
    ("PRECISION", 1e-2, {"PRECISION_2": 1e-2}, "stopping.precision", 1e-2),
    ("P_EPS", 0.5, {}, "penalty_update.floor", 0.5),
    ("U_EPS", 1e-3, {}, "multiplier_floor", 1e-3),
    ("ALPHA", 1e-6, {}, "stopping.alpha", 1e-6),
    ("P0", 500.0, {}, "start.penalty", 500.0),
    ("PEN_UP", 0.2, {}, "penalty_update.factor", 0.2),
    ("ALPHA_UP", 0.1, {}, "stopping.alpha_factor", 0.1),
    ("PRECISION_2", 1e-3, {"PRECISION": 1e-2}, "tolerance", 1e-3),
    ("CG_TOL_DIR", 0.5, CG, "newton_solver.tolerance", 0.5),
]
# On the sample both choices of these accept the same steps. They part where a full step gains little, and where the
# gap closes before the objective has settled.
SHOWN_ON = {"LS": pack(lovasz_theta(12, 0.4)), "STOPMODE": pack(planted())}


def test_defaults_are_the_guides(arrays):
    assert arrays(OUTPUT=1) == {
        "ioptions": [1, 50, 100, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1],
        "foptions": [1, 0.7, 0.1, 1e-7, 1e-6, 1e-14, 1e-2, 1, 0, 1, 1e-7, 5e-2],
    }
    assert set(TABLE) - {effect[0] for effect in EFFECTS} == {"DEF", "OUTPUT", "XOUT", "UOUT", "DIMACS"}


@pytest.mark.parametrize(("name", "value", "context", "key", "expected"), EFFECTS, ids=[e[0] for e in EFFECTS])
def test_option_reaches_its_component_and_changes_the_run(sample, arrays, name, value, context, key, expected):
    sample["fobj"] = [0, 0, 1] if name != "AUTOINIT" else [40, 0, 1]
    pen = SHOWN_ON.get(name, sample)
    before, after = (pensdp(**pen, **arrays(**context, **change)).result for change in ({}, {name: value}))
    assert functools.reduce(operator.getitem, key.split("."), after.method) == expected
    assert before.method != after.method
    runs = [([(row.objective, row.penalty) for row in r.history], r.notes) for r in (before, after)]
    assert runs[0] != runs[1]


def test_max_outer_iter_also_bounds_the_search_for_a_certificate(arrays, examples):
    pen = pack(pensdpy.read(examples.parents[1] / "tests" / "fixtures" / "edge" / "infeasible-with-cap.dat-s"))
    full = pensdp(**pen, **arrays()).result
    assert full.status == "infeasible" and any("diagnosis" in note for note in full.notes)
    for limit in range(1, full.outer_iterations + 1):
        answer = pensdp(**pen, **arrays(MAX_OUTER_ITER=limit))
        assert answer.iresults[0] <= limit
        assert answer.inform in (2, 4)


@pytest.mark.parametrize("mode", [2, 3])
@pytest.mark.parametrize(("dense", "word"), [(1, "dense"), (2, "sparse")])
def test_dense_chooses_the_factorisation_of_a_hybrid(sample, arrays, mode, dense, word):
    answer = pensdp(**sample, **arrays(NWT_SYS_MODE=mode, HYBRIDMODE=2, DENSE=dense))
    assert answer.inform == 0
    assert any(note.startswith(f"Cholesky: {word}") for note in answer.result.notes)


def test_def_zero_ignores_both_arrays():
    assert from_arrays([0, -5, 0.5], [-1]) == from_arrays(None, [3]) == from_arrays([], []) == DEFAULTS


@pytest.mark.parametrize(("whole", "real"), [(8, 8), (8, 7), (12, 12), (1, 0)])
def test_short_arrays_take_defaults(arrays, whole, real):
    changes = {"MAX_OUTER_ITER": 7, "UOUT": 1, "TR_MODE": 1, "STOPMODE": 0, "ALPHA": 0.5, "P0": 3, "CG_TOL_DIR": 0.1}
    given, usual = arrays(OUTPUT=1, **changes), arrays(OUTPUT=1)
    assert arrays(**from_arrays(given["ioptions"][:whole], given["foptions"][:real])) == {
        "ioptions": given["ioptions"][:whole] + usual["ioptions"][whole:],
        "foptions": given["foptions"][:real] + usual["foptions"][real:],
    }


@pytest.mark.parametrize("name", TABLE)
@pytest.mark.parametrize("value", [-1, np.nan])
def test_bad_value_gives_code_5_and_its_place(sample, arrays, capsys, name, value):
    given = arrays(**{name: value})
    answer = pensdp(**sample, x0=[1, 2, 3], **given)
    assert (answer.inform, answer.x.tolist(), len(answer.uoutput)) == (5, [1, 2, 3], 10)
    [(array, index)] = [(array, k) for array in given for k, entry in enumerate(given[array]) if not entry >= 0]
    assert re.match(rf"{array}(\[{index}\], {name},| is not finite at index {index}$)", answer.message)
    assert answer.message in capsys.readouterr().err


@pytest.mark.parametrize("change", [{"OUTPUT": 4}, {"MAX_OUTER_ITER": 2.5}, {"LS": 0.5}, {"MU": 1}, {"PEN_UP": 2}])
def test_value_out_of_range(sample, arrays, change):
    assert pensdp(**sample, **arrays(**change)).inform == 5


def test_too_many_options(sample):
    assert pensdp(**sample, ioptions=[1] * 16).message == "ioptions has 16 entries; there are only 15"


def test_precision_alone_decides_when_precision_2_is_off(sample, arrays):
    rough, fine = (pensdp(**sample, **arrays(PRECISION=p, PRECISION_2=1, STOPMODE=0)) for p in (1e-2, 1e-8))
    assert rough.inform == fine.inform == 0
    assert rough.iresults[0] < fine.iresults[0]
    assert fine.fx == pytest.approx(1.5505807, abs=2e-7)
    assert fine.fresults[1:3].max() <= 1e-8 * 11


@pytest.mark.parametrize("mode", [0, 1])
def test_precision_bounds_infeasibility_when_precision_2_is_off(arrays, mode):
    answer = pensdp(**pack(lyapunov()), **arrays(PRECISION=1e-7, PRECISION_2=1, STOPMODE=mode))
    assert answer.inform == 0
    assert answer.result.dimacs[3] <= 1e-7


def test_the_preset_departs_from_the_guides_defaults_only_where_the_manual_says():
    departures = {"scalar_restriction.mu": 0.3, "line_search": "armijo"}
    departures |= {"stopping.max_outer_iterations": 100, "stopping.precision": None}
    assert pensdpy.configure(configuration(DEFAULTS), **departures) == pensdpy.configure("pensdp")

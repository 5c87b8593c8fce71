"""Drawn scans that lie near the limit of some decision, on its one side or on its other.

Each of them goes wrong if some threshold is moved far. `simulations.cases` explains their names.
"""

from dataclasses import replace

import pytest

from simulations import cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read the findings

CLEAN_SEEDS = """
    6 8 11 14 23 27 33 36 45 56 59 60 61 62 67 73 78 81 83 88 89 90 96 97 99 103 105 108 109 114
    122 126 127 129 130 132 133 136 140 151 152 173 183 190 194 210 216 217 221 223 227 237 242
    249 251 254 255 10198 10849
""".split()  # noqa: SIM905
MISTAKES = """
    end_included-2 full_turn.faint-0 half_turn-0 half_turn.wide-0 no_open_beam-0 no_open_beam-2
    rolled-0 rolled-1 rolled-2 saturated.sparse-0 short_arc-1 short_arc-2 short_arc-3
    short_arc.exact-3 sideways-1 sweeps-3 wrong_arc-5 wrong_arc-7 wrong_arc.wide-0 wrong_center-0
    wrong_center.dim-0 wrong_fan-1 wrong_fan-3 wrong_fan-5 wrong_fan-6 wrong_fan-7
    wrong_fan.faint-0 wrong_fan.sparse-0
""".split()  # noqa: SIM905
REVERSIBLE = """
    bad_column-2 brighter_flats-3 darker_flats-1 darker_flats.exact-0 fade-2 fade-3 fade.dim-0
    fade.faint-0 fade.sparse-0 fade.wide-1 flicker-3 flicker.wide-1 hits-5 hits.faint-0
    mirrored_columns-1 mirrored_columns.dim-0 mirrored_columns.faint-0 noisy_column-0
    noisy_column-1 noisy_column.wide-0 partial_stripe-0 partial_stripe-1 partial_stripe-3
    partial_stripe-4 partial_stripe-5 partial_stripe.sparse-0 refill.faint-0 refill.wide-0
    refill.wide-2 refill.wide-3 stuck_column-1 stuck_column.sparse-0 unlit_without_flats-2
    upright-0 wide_stripe-0 wide_stripe-4 wide_stripe-5
""".split()  # noqa: SIM905
# These lose data for good, or have no noise in which what is left of the defect could hide.
LASTING = """
    gain_errors-1 gain_errors-2 gain_errors-3 gain_errors-4 gain_errors.wide-0 hits.exact-0
    posts-1 posts-4 posts-5 posts.dim-0 posts.exact-0 starved-0 stray_frames-2
    unlit_without_flats.wide-0 wide_stripe.exact-0
""".split()  # noqa: SIM905


def error_without_corrections(case, folder):
    options = case.options | {"correct": False, "center": case.clean.center}
    return cases.judge(replace(case, options=options), folder).error


@pytest.mark.parametrize("seed", CLEAN_SEEDS)
@pytest.mark.matrix
def test_a_clean_scan_is_not_harmed_and_draws_no_false_finding(tmp_path, seed):
    case = cases.case(f"clean-{seed}")
    assert cases.judge(case, tmp_path, of_image=True).faults == set()
    corrected = cases.judge(replace(case, options={"center": case.clean.center}), tmp_path)
    assert corrected.error < 1.02 * error_without_corrections(case, tmp_path)


@pytest.mark.parametrize("name", MISTAKES)
@pytest.mark.matrix
def test_a_mistake_is_named(tmp_path, name):
    case = cases.case(name)
    assert case.needs and cases.judge(case, tmp_path).faults == set()


@pytest.mark.parametrize("name", REVERSIBLE)
@pytest.mark.matrix
def test_a_reversible_defect_leaves_nearly_the_clean_scan(tmp_path, name):
    case = cases.case(name)
    verdict = cases.judge(case, tmp_path)
    assert verdict.faults == set()
    assert verdict.error < 1.3 * error_without_corrections(cases.Case(case.clean), tmp_path)


@pytest.mark.parametrize("name", LASTING)
@pytest.mark.matrix
def test_a_lasting_defect_is_lessened(tmp_path, name):
    case = cases.case(name)
    verdict = cases.judge(case, tmp_path)
    assert verdict.faults == set()
    assert verdict.error < 0.9 * error_without_corrections(case, tmp_path)

"""The paper's published lifetimes, and `best` on the same networks."""

from itertools import count

import pytest

from tests.planning.ideal.networks import changed, paper, plan_with

ON, OFF = "rhombus", "rhombus-source-2-off"


@pytest.mark.parametrize(
    ("name", "method", "printed"),
    [
        ("line", "uniform-tdma", "0.14"),
        ("line", "optimal-tdma", "1.35"),
        ("line", "periodic", "9.6"),
        (ON, "uniform-tdma", "2.22"),
        (ON, "optimal-tdma", "11.23"),
        (ON, "min-energy", "0.33"),
        (OFF, "uniform-tdma", "6.22"),
        (OFF, "optimal-tdma", "16.96"),
        (OFF, "min-energy", "4.1"),
    ],
)
def test_tables_i_and_iv_to_the_last_printed_digit(name, method, printed):
    last_digit = 10 ** -len(printed.partition(".")[2])
    assert plan_with(paper(name), method).lifetime == pytest.approx(float(printed), abs=last_digit)


@pytest.mark.parametrize(("name", "at_least"), [("line", 10.9), (ON, 10.09), (OFF, 15.95)])
def test_the_adaptive_algorithm_reaches_the_papers_lifetimes_from_uniform_tdma(name, at_least):
    scenario = paper(name)
    plan = plan_with(scenario, "adaptive")
    assert plan.lifetime >= at_least
    assert len(plan.slots) == scenario.frame.slots
    assert plan.history[0] == pytest.approx(plan_with(scenario, "uniform-tdma").lifetime, rel=1e-5)
    assert max(plan.history) == pytest.approx(plan.lifetime, rel=1e-5)


def test_table_ii():
    sent = [(each.tx, each.rx) for slot in plan_with(paper(ON), "adaptive").slots for each in slot]
    assert {link: sent.count(link) for link in sent} == {("1", "3"): 2, ("3", "5"): 5, ("2", "5"): 4, ("4", "5"): 4}


def test_stopping_the_adaptive_algorithm_gives_its_best_plan_so_far():
    asked = count()
    plan = plan_with(paper("line"), "adaptive", should_stop=lambda: next(asked) >= 5)
    assert len(plan.history) == 7
    assert plan.history[0] < plan.lifetime == pytest.approx(max(plan.history), rel=1e-5)


@pytest.mark.parametrize("tables", [{"frame": {"slots": 6}}, {"radio": {"max_power": 30}}])
def test_the_adaptive_algorithm_starts_from_a_colouring_where_tdma_does_not_fit(tables):
    assert max(map(len, plan_with(changed(paper("line"), **tables), "adaptive").slots)) > 1


def test_the_best_period_on_the_line_is_three():
    lifetimes = {period: plan_with(paper("line"), "periodic", period=period).lifetime for period in range(2, 10)}
    assert max(lifetimes, key=lifetimes.get) == len(plan_with(paper("line"), "periodic").slots) == 3
    assert lifetimes[9] == pytest.approx(0.14, abs=0.01)  # uniform TDMA


def test_optimal_tdma_proves_its_gap_and_its_relaxation_does_better():
    optimal, variable = (plan_with(paper("line"), method) for method in ("optimal-tdma", "variable-tdma"))
    assert optimal.lifetime <= optimal.tdma_bound <= optimal.lifetime * 1.0001
    assert len(optimal.slots) == 18
    assert variable.lifetime == pytest.approx(4.066, abs=0.001)
    assert sum(variable.slot_shares) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "at_least", "bound_at_most"),
    [("line", 12.3, 13.1), ("string", 25.4, 26.2), (OFF, 16.96, 17.4), ("line-shannon", 14.4, 14.6)],
)
def test_best_beats_the_paper_and_proves_how_close_it_is(name, at_least, bound_at_most):
    messages = []

    def has_arrived():  # what is left of a run only raises the lifetime, and takes seconds
        return any(float(text.partition("lifetime ")[2].partition(",")[0] or 0) > at_least for text in messages[-1:])

    plan = plan_with(paper(name), on_progress=messages.append, should_stop=has_arrived)
    assert at_least <= plan.lifetime <= plan.upper_bound <= bound_at_most

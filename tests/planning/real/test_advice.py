"""Advice quotes only what a new plan gave, so following it gives that."""

import re

import pytest

from motelife import synthetic
from motelife.model.changes import with_relays
from tests.planning.real.sites import plan, site, uneven, with_battery

DAY_S = 86_400


def quoted_s(sentence):
    return DAY_S * float(re.search(r"a new plan lasted ([\d,]+) days", sentence)[1].replace(",", ""))


def sentence_with(words, made):
    [sentence] = [each for each in made.advice if words in each]
    return sentence


@pytest.mark.parametrize(
    "scenario",
    [synthetic.chain(4), uneven(9, 2), synthetic.field(7, spacing_m=80, frame={"backup_parents": 1})],
    ids=["chain", "uneven", "backups"],
)
def test_larger_batteries_give_the_life_that_is_quoted(scenario):
    made = plan(scenario)
    sentence = sentence_with("twice as much", made)
    batteries_mah = dict(zip(scenario.ids, scenario.column("battery_mah").tolist(), strict=True))
    for name in re.findall(r"\d+", sentence.partition(".")[0]):
        scenario = with_battery(scenario, name, 2 * batteries_mah[name])
    assert quoted_s(sentence) >= 1.03 * made.lifetime
    assert plan(scenario, advises=False).lifetime == pytest.approx(quoted_s(sentence), rel=0.015)


def test_one_more_relay_gives_the_life_that_is_quoted():
    scenario = site([(0, 0), (170, 0)], defaults={"period_s": 2})
    sentence = sentence_with("one more relay", plan(scenario))
    x, y = map(float, re.search(r"x = (\S+) m, y = (\S+) m", sentence).groups())
    followed = plan(with_relays(scenario, [(x, y, 0.0)]), advises=False)
    assert followed.lifetime == pytest.approx(quoted_s(sentence), rel=0.015)


def test_a_change_that_would_not_help_is_not_named():
    # Eight equal nodes round the sink: five larger batteries leave three to die, and no relay is nearer than the sink.
    made = plan(site([(0, 0), *((x, y) for x in (-3, 0, 3) for y in (-3, 0, 3) if x or y)]))
    assert not any("new plan" in sentence for sentence in made.advice)

import pytest

from motelife.errors import InputError
from motelife.files.sites.contents import Wanted
from motelife.files.sites.formats import read_site
from motelife.files.stored.scenario import scenario_from, with_overrides
from motelife.files.stored.starter import nested, starting_values
from motelife.model.gains import heard_pairs, real_gains_db


def trace(*rows):
    """Rows from a to b, as "level,pdr,tx_count"."""
    return "{}\nsrc,dst,mean_rssi,pdr,tx_count\nb,a,-70,1,100\n" + "".join(f"a,b,{row}\n" for row in rows)


@pytest.mark.parametrize(
    ("rows", "level_dbm", "is_lossy"),
    [
        (["-70,1,99", "-90,1,1"], -70.2, False),
        (["-90,1,99", "-40,0.01,100"], -89.5, False),  # one lucky packet
        (["-60,1,100", "-80,0.2,100"], -70, False),  # a bad spell counts for as long as it lasted
        (["-70,1,100", "-20,0,10", "-20,1,0"], -70, False),
        (["-60,0.1,100"], -60, True),
        (["-60,0.1,"], -60, True),
        (["-60,1,100", ",0,400"], -60, True),
        (["-60,0.33,6"], -60, False),  # too few to tell
    ],
)
def test_rows_count_by_their_packets(rows, level_dbm, is_lossy, saved):
    site = read_site(saved(trace(*rows)), Wanted())
    assert site.levels[0] == ("a", "b", pytest.approx(level_dbm))
    assert site.lossy == ((("a", "b"),) if is_lossy else ())
    assert ("a → b" in " ".join(site.notes)) == is_lossy


@pytest.mark.parametrize(("row", "cause"), [("-70,-1,100", "delivery ratio"), ("-70,1,many", "packet count")])
def test_counts_that_make_no_sense(row, cause, saved):
    with pytest.raises(InputError, match=f"line 4: the {cause}"):
        read_site(saved(trace(row)), Wanted())


def test_a_lossy_pair_interferes_but_is_no_link_until_a_new_survey(saved):
    contents = nested(starting_values("at86rf215", measured=True)) | {"sink": "a"}
    scenario = scenario_from(contents, "test", [f"channel.measured={saved(trace('-60,0.1,100'), 'old.k7')}"])
    assert heard_pairs(scenario).tolist() == [[False, False], [True, False]]
    assert real_gains_db(scenario)[0, 1] == -60
    for change in (f"channel.measured={saved(trace('-60,1,100'), 'new.k7')}", "channel.lossy=[]"):
        assert heard_pairs(with_overrides(scenario, [change]))[0, 1]

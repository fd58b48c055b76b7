"""The small site of these tests. Its plans name relays, which boards on one bench then use although they need none."""

from motelife import synthetic
from motelife.files.plan import save_plan
from motelife.model.options import Options
from motelife.model.scenario import RealScenario
from motelife.planning import make_plan

FRAME_S = 10.0
PERIOD_S = 5.0
_PLACES = [(0, 0), (110, 30), (220, 25), (110, -35), (300, 0)]  # the sink, a relay, its child, another relay, a spare


class Ladder:
    def __init__(self, ids, board, folder):
        self.ids = ids
        self.sink = ids[0]
        self._board, self._folder = board, folder

    def scenario(self, frame_s=FRAME_S, without=()):
        defaults = {"payload_bytes": 16, "period_s": PERIOD_S}
        tables = {"frame": {"length_s": frame_s}, "board": {"model": self._board}, "defaults": defaults}
        places = _PLACES + [(-40 - 3 * more, 0) for more in range(len(self.ids))]
        nodes = [{"id": name, "x": x, "y": y} for name, (x, y) in zip(self.ids, places, strict=False)]
        kept = [node for node in nodes if node["id"] not in without]
        contents = synthetic.chain(1, **tables).model_dump()
        return RealScenario.model_validate(contents | {"sink": self.sink, "nodes": kept})

    def plan(self, file_name, **changes):
        plan = make_plan(self.scenario(**changes), Options(method="min-energy"))
        save_plan(plan, self._folder / file_name)
        return plan

"""`flash` on a board that version 0.1.0 set up, on old MicroPython, and with line numbers."""

import ast
import json
import re
from importlib.util import find_spec
from pathlib import Path, PurePosixPath

import pytest

from motelife.errors import MotelifeError
from motelife.fleet.flashing import image
from motelife.fleet.flashing.code_image import code_version
from motelife.fleet.flashing.node_settings import SETTINGS
from motelife.fleet.flashing.repl import BoardCodeError, Repl
from motelife_protocol.control import messages
from tests.flashing.bench import NODE
from tests.flashing.test_flash import ERASE, files_on
from tests.flashing.test_linker import source_of
from tests.formats.released import BOOTS, NETWORK, board_files

WALK = """
def walk(path):
    inner = os.listdir(path) if os.stat(path)[0] & 0x4000 else []
    return sum((walk(path + "/" + name) for name in inner), [path])
"""


def with_folders(paths):
    return {*paths, *(str(folder) for path in paths for folder in PurePosixPath(path).parents[:-1])}


def test_a_released_node_is_upgraded_and_keeps_what_is_its_own(bench, model, capsys):
    released = board_files(model, "gate")
    released["motelife/motelife_firmware/gone/since.mpy"] = b"M\x06"
    with bench.repl() as repl:
        repl.exec(ERASE)
        for folder in sorted(with_folders(released) - released.keys()):
            repl.fs_mkdir(folder)
        for path, data in released.items():
            if path == "motelife.store":  # mostly zeros, which would take long to send
                repl.exec(f"file = open({path!r}, 'wb')")
                for at in range(0, len(data), 512):
                    piece = data[at : at + 512]
                    repl.exec(f"file.write({piece if any(piece) else 'bytes(512)'})")
                repl.exec("file.close()")
            elif path != image.MAIN:
                repl.fs_writefile(path, data, chunk_size=512)
        # The released main.py, but it starts no node, so that only the new firmware counts a boot.
        repl.fs_writefile(image.MAIN, released[image.MAIN].replace(b"__main__", b"never"))

    bench.motelife("flash", NODE, "--id", "gate", "--json")

    result, status = json.loads(capsys.readouterr().out), bench.status()
    assert (result["network"], result["radio"]["max_power_dbm"]) == (NETWORK, 14)
    assert (status.firmware, status.boots, status.epoch) == (messages.FIRMWARE_VERSION, BOOTS + 1, 1)
    kept = [SETTINGS, image.READING, f"{image.SENSOR_FOLDER}/probe.mpy"]
    settings, *sensor = files_on(bench, *kept)
    code = code_version({path: released[path] for path in kept[1:]})
    assert json.loads(settings) == json.loads(released[SETTINGS]) | {"queue_bytes": 18_000, "code": code}
    assert status.code == code
    assert sensor == [released[path] for path in kept[1:]]
    with bench.repl() as repl:
        repl.exec(WALK)
        found = set(repl.value_of(f"walk({image.FOLDER!r})"))
    assert found == with_folders([*kept, *(path for path in image.firmware_files(model) if "/" in path)])


@pytest.mark.parametrize(
    ("board", "minor", "is_enough"), [("pico", 25, False), ("pico", 26, True), ("nucleo-l476rg", 23, True)]
)
def test_only_the_pico_needs_micropython_1_26(make_bench, monkeypatch, board, minor, is_enough):
    bench, value_of = make_bench(board), Repl.value_of

    def with_version(repl, expression):
        value = value_of(repl, expression)
        return [value[0], (1, minor, 0), value[2]] if "sys.implementation" in expression else value

    monkeypatch.setattr(Repl, "value_of", with_version)
    if not is_enough:
        with pytest.raises(MotelifeError, match=r"(?s)has MicroPython 1\.25, and needs 1\.26.*USB.*\.uf2"):
            bench.motelife("flash", NODE, "--id", "new")
    else:
        bench.motelife("flash", NODE, "--id", "new")
    assert bench.status().name == ("new" if is_enough else NODE)


def test_a_traceback_from_a_board_leads_to_the_projects_source(pico, capsys):
    pico.motelife("flash", NODE, "--id", NODE, "--line-numbers", "--json")
    origins = [tuple(origin.values()) for origin in json.loads(capsys.readouterr().out)["lines"]]
    assert files_on(pico, image.LINES)[0].decode().splitlines() == [" ".join(map(str, row)) for row in origins]

    with pico.repl() as repl, pytest.raises(BoardCodeError) as failure:
        repl.exec(f"sys.path.insert(0, {image.FOLDER!r})\nfrom motelife_firmware.boards.renewal import renew")
        repl.exec("renew('not a number', False, False)")

    file, line = re.findall(r'File "(\w+)", line (\d+)', str(failure.value))[-1]
    source, line = source_of(origins, file, int(line))
    root = Path(find_spec("motelife_firmware").origin).parents[1]
    assert "least_boots" in (root / source).read_text().splitlines()[line - 1]


def test_line_numbers_cost_a_few_kilobytes(model):
    plain, numbered = (
        sum(len(data) for path, data in image.firmware_files(model, asked).items() if path.endswith(".mpy"))
        for asked in (False, True)
    )
    assert plain < numbered < 1.15 * plain


def test_every_function_of_the_firmware_is_on_its_sources_line(model):
    bundles, origins = image._numbered_bundles(model, "at86rf215")
    sources = {
        f"{name.replace('.', '/')}.py": text.splitlines() for name, text in image.program_for(model).sources.items()
    }
    checked = 0
    for name, text in bundles.items():
        for node in ast.walk(ast.parse(text)):
            # The linker writes the `return self` of a constructor.
            if isinstance(node, ast.FunctionDef | ast.Return) and ast.unparse(node) != "return self":
                source, line = source_of(origins, name.rpartition(".")[2], node.lineno)
                assert sources[source][line - 1].split()[0] == ("return" if isinstance(node, ast.Return) else "def")
                checked += 1
    assert checked > 200


def test_the_table_of_offsets_stays_short(model):
    assert len(image.line_origins(model)) < 150

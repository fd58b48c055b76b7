"""An emulation's results as a JSON file."""

from pathlib import Path

from motelife.errors import InputError
from motelife.files.documents import parse_json
from motelife.files.size_limits import MAX_DOCUMENT_BYTES
from motelife.files.source import read_text
from motelife.files.stored.validation import require_format, validate
from motelife.model.emulation import EMULATION_FORMAT, Emulation


def load_emulation(path: Path) -> Emulation:
    contents = parse_json(read_text(path, MAX_DOCUMENT_BYTES), path)
    if not isinstance(contents, dict) or "plan" not in contents:
        raise InputError(f"{path} holds no emulation's results. Make them with: motelife emulate PLAN -o FILE")
    require_format(contents, EMULATION_FORMAT, path)
    return validate(Emulation, contents, lambda key: str(path))

from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_package_is_listed_for_the_wheel():
    config = ConfigParser()
    config.read(ROOT / "setup.cfg", encoding="utf-8")
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "isomodels").rglob("*.py")}
    expected = {".".join(folder.parts) for folder in folders} | {"isomodels._data"}
    assert set(config["options"]["packages"].split()) == expected

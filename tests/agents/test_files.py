import pytest

from agents import files
from dag_env import UsageError


def test_a_reader_takes_every_version_up_to_its_own(tmp_path):
    path = tmp_path / "file.json"
    for version in (1, 2, 3):
        files.write_json(path, {"format": "example", "version": version})
        assert files.read_json(path, "example", latest=3)["version"] == version
    for version in (0, 4, "2", None, [1]):
        files.write_json(path, {"format": "example", "version": version})
        with pytest.raises(UsageError, match="up to version 3"):
            files.read_json(path, "example", latest=3)

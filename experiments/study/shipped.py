"""The studies that come with the package."""

import os
from pathlib import Path

from pensdpy.errors import ConfigError, unknown


def shipped_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parents[1] / "studies").glob("*.yaml"))}


def find_study(study: str | os.PathLike[str]) -> Path:
    """The file itself, or for a bare name that is no file, the shipped study."""
    path = Path(study)
    if path.is_file() or path.suffix or path.name != os.fspath(study):
        return path
    if path.name not in shipped_studies():
        raise ConfigError(unknown("study", path.name, shipped_studies()) + "; or name a YAML file")
    return shipped_studies()[path.name]

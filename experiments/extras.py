"""A clear message for an optional dependency that is not installed."""

from importlib.util import find_spec

from pensdpy.problems import InputError


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(
            f"{purpose} needs {', '.join(missing)}, from the extra {extra!r}: "
            f"run pip install -e '.[{extra}]' in pensdpy's folder"
        )


def require_sweeps() -> None:
    require_extra("sweeps", "running or reporting a study", "pandas", "matplotlib", "jinja2", "psutil")

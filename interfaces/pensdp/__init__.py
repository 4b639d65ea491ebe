"""PENSDP 2.2's functions, on its packed arrays and with its options and codes."""

from pensdpy.interfaces.pensdp.feasibility import penfeas_lmi
from pensdpy.interfaces.pensdp.functions import Answer, pensdp, pensdpm, sdpa2pen

__all__ = ["Answer", "penfeas_lmi", "pensdp", "pensdpm", "sdpa2pen"]

"""The built-in models, by name."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..ecology.model import AnyModel

PRESETS = {
    "elk": (".elk_wolf.models", "elk"),
    "elk-wolf": (".elk_wolf.models", "elk_wolf"),
    "elk-wolf-refit": (".elk_wolf.models", "elk_wolf_refit"),
    "soay-sheep": (".soay_sheep", "model"),
    "oenothera": (".oenothera", "model"),
    "wolf-coat": (".wolf_coat", "model"),
    "konik": (".konik.model", "model"),
    "konik-exchanged": (".konik.model", "exchanged"),
}


def preset(name: str) -> "AnyModel":
    module, attribute = PRESETS[name]
    return getattr(import_module(module, __package__), attribute)

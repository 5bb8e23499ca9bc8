"""How methods are described, found and chosen. Imports nothing numerical."""

from fieldfit.registry.descriptor import Capability, Plugin
from fieldfit.registry.hooks import hookimpl

__all__ = ["Capability", "Plugin", "hookimpl"]

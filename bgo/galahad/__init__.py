"""Stand-ins for GALAHAD's Python modules: ``from bgo.galahad import bgo, trb, ugo``.

Those three modules are public. None is imported here, so reading a specfile does not load them.
"""

__all__ = ["bgo", "trb", "ugo"]

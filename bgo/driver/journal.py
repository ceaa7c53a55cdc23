"""Where pickles of release 0.1.0 look for what `read_journal` returns. Nothing imports this."""

from bgo.journal.reader import JournalContents

__all__ = ["JournalContents"]

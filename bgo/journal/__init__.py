"""The checkpoint journal: its format, its file, and how a run resumes from it."""

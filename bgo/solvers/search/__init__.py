"""The outer searches, which decide where TRB and UGO are run."""

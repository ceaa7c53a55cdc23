"""The default search: a portfolio of moves that propose starts for TRB."""

"""The default search for fits, which uses what residuals reveal and their sum hides."""

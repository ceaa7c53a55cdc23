"""Random combinations of features, judged by the manual's promises and by independent answers.

    pytest tests/crossed                   # the quick setting
    CROSSED=3000 CROSSED_SEED=1 pytest -n 0 tests/crossed/test_crossed.py    # the long one
    python -m crossed door=curve_fit integers=one seed=7               # one case, in full
    python -m crossed --shrink door=curve_fit integers=one seed=7      # and made plainer

`cases` names the features, `problems` builds a problem from them, and `truth` solves it without
bgo. `calls` counts from outside, `doors` makes one run, and `trials` the runs of one case.
`promises` holds the checks, and `test_promises` shows that each of them can fail.

Those that begin with `python` need PYTHONPATH=.:tests.
"""

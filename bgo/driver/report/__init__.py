"""What a run tells its user: the result, its cautions, and printed progress."""

"""Who answers: callbacks, vectorised calls, pools and worker processes."""

"""TRB: a trust-region method for local minimisation in a box."""

"""SQP: a trust-region method for local minimisation under constraints."""

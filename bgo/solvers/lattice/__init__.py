"""A descent among integer variables, with any others moved by TRB or SQP."""

"""Where the curvature of the quadratic model comes from."""

"""Plain data: problem, box, Hessian storage, requests, options, status and result."""

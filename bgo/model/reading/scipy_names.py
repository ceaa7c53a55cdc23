"""What to write here in place of names from SciPy's optimisers."""


def _by_name(advice: dict[str, str]) -> dict[str, str]:
    return {name: text for names, text in advice.items() for name in names.split()}


KEYWORDS = _by_name(
    {
        "seed random_state": "use the keyword rng",
        "func": "the function is the first argument, fun",
        "kwargs": "use args, or functools.partial",
        "maxfun maxfev max_nfev": "use max_evals",
        "maxiter niter iters": "max_evals limits a run, and options={'trb': {'maxit': k}} "
        "each descent",
        "tol ftol xtol atol fatol xatol f_tol x_tol xrtol vol_tol len_tol": "descents end by a "
        "test that needs no tuning; gtol sets a bound on the projected gradient instead",
        "f_min f_min_rtol": "use target, the value at which to stop",
        "niter_success": "use options={'patience': ...}",
        "disp verbose iprint": "use progress=True or options={'print_level': 1}",
        "return_all": "use history=True",
        "x_scale": "sizes of variables are found during the run; scale='log' asks for logarithms",
        "eps epsfcn diff_step finite_diff_rel_step": "difference steps are chosen for each "
        "variable; give noise if the function is inexact",
        "init": "give starting points as the rows of x0",
        "updating": "use batch_size, or asynchronous=True",
        "polish no_local_search minimizer_kwargs tr_solver tr_options maxls factor": "descents "
        "are built in; options={'trb': {...}} tunes them",
        "maxcor": "use options={'trb': {'lbfgs_vectors': k}}",
        "popsize mutation recombination strategy initial_temp restart_temp_ratio visit accept T "
        "stepsize take_step accept_test interval target_accept_rate stepwise_factor "
        "sampling_method locally_biased": "it tunes a search that bgo does not use, so leave it "
        "out; max_evals sets the effort",
        "integrality constraints": "give it to bgo.Problem",
        "col_deriv": "jac must return a row for each residual",
        "Dfun fprime": "use jac",
        "loss f_scale jac_sparsity": "it belongs to bgo.least_squares and bgo.curve_fit",
    }
)

METHODS = _by_name(
    {
        "trf dogbox lm nelder-mead powell cg bfgs newton-cg l-bfgs-b tnc cobyla cobyqa slsqp "
        "trust-constr dogleg trust-ncg trust-exact trust-krylov": "leave method out for a global "
        "search, or use method='local' to descend from the start only"
    }
)

"""The names of Ipopt's options that have no meaning here."""

from __future__ import annotations

_FAMILIES = (
    *("acceptable_", "adaptive_mu_", "alpha_", "bound_", "constr_", "corrector_", "dependency_", "derivative_test"),
    *("expect_infeasible_", "filter_", "hessian_", "jac_", "kappa_", "least_square_", "limited_memory_", "linear_"),
    *("ma27_", "ma28_", "ma57_", "ma77_", "ma86_", "ma97_", "mu_", "mumps_", "neg_curv_", "nlp_", "pardiso", "print_"),
    *("quality_function_", "recalc_y", "residual_", "resto", "slack_", "soft_resto_", "spral_", "tiny_step_"),
    *("warm_start_", "watchdog_", "wsmp_"),
)
_NAMES = """
    accept_after_max_steps accept_every_trial_step barrier_tol_factor check_derivatives_for_naninf compl_inf_tol
    diverging_iterates_tol dual_inf_tol evaluate_orig_obj_at_resto_trial fast_step_computation file_append
    file_print_level findiff_perturbation first_hessian_perturbation fixed_mu_oracle fixed_variable_treatment
    grad_f_constant gradient_approximation halt_on_ampl_error honor_original_bounds hsllib inf_pr_output
    jacobian_approximation jacobian_regularization_exponent jacobian_regularization_value line_search_method
    max_filter_resets max_hessian_perturbation max_refinement_steps max_resto_iter max_soc max_soft_resto_iters
    mehrotra_algorithm min_hessian_perturbation min_refinement_steps num_linear_variables obj_max_inc
    obj_scaling_factor option_file_name perturb_always_cd perturb_dec_fact perturb_inc_fact perturb_inc_fact_first
    point_perturbation_radius replace_bounds required_infeasibility_reduction s_max sb sigma_max sigma_min
    skip_finalize_solution_call soc_method start_with_resto tau_min theta_max_fact theta_min_fact timing_statistics
    wantsol
"""
_SINGLES = frozenset(_NAMES.split())


def is_ipopts(name: str) -> bool:
    return name in _SINGLES or name.startswith(_FAMILIES)

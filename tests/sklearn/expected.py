"""scikit-learn's tests that our classes are not meant to pass as they stand, with the reasons.

A name stands for all its cases. A pattern in brackets after it narrows that to those that match,
and a file before it to that file.
"""

# These want scikit-learn's own words in a warning or an error. They must pass with any words.
REWORDED = [
    "test_classifier_single_class",
    "test_enet_l1_ratio",
    "test_enet_nonfinite_params",
    "test_glm_wrong_y_range",
    "test_l1_ratio_non_elasticnet",
    "test_lassocv_alphas_validation",
    "test_liblinear_with_large_values",
    "test_lr_penalty_l1ratio_incompatible[l2-*]",
    "test_max_iter",
    "test_penalty_none",
    "test_ridge_individual_penalties",
    "test_sag_classifier_raises_error",
]

FAILING = {
    "It wants a deprecation warning. We keep taking every release's arguments and defaults.": [
        "test_C_deprecated",
        "test_Cs_deprecated",
        "test_dual_deprecated",
        "test_intercept_scaling_deprecated",
        "test_l1_ratio_None_deprecated",
        "test_liblinear_deprecated",
        "test_logisticregression_warns_with_n_jobs",
        "test_logisticregressioncv_warns_with_use_legacy_attributes",
        "test_lr_scoring_warns",
        "test_path_function_deprecated_n_alphas",
        "test_penalty_deprecated",
        "test_use_legacy_attributes_deprecated",
    ],
    "It wants a warning for penalty='l1' with the default l1_ratio, to hasten that deprecation.": [
        "test_lr_penalty_l1ratio_incompatible[l1-*]",
    ],
    "It wants one of scikit-learn's solvers to refuse, or warn of, what ours can do.": [
        "test_check_solver_option",
        "test_error_interior_point_future",
        "test_glm_l1_ratio_solver_raises[lbfgs-*]",
        "test_incompatible_solver_for_sparse_input",
        "test_large_sparse_matrix[*-liblinear]",
        "test_large_sparse_matrix[*-newton-cd]",
        "test_large_sparse_matrix[*-sag*]",
        "test_lasso_alpha_warning",
        "test_liblinear_multiclass_raises",
        "test_linalg_warning_with_newton_solver",
        "test_linearsvc_parameters[*-l1-hinge]",
        "test_linearsvc_parameters[*-False-l2-hinge]",
        "test_linearsvc_parameters[*-True-l1-squared_hinge]",
        "test_logistic_regression_callback_support_warning",
        "test_ridge_fit_intercept_sparse_error",
        "test_ridge_fit_intercept_sparse_sag",
        "test_ridge_positive_error_test",
        "test_step_size_alpha_error",
    ],
    "It wants the tags to deny liblinear three classes, and to offer the array API.": ["test_tags"],
    "It wants liblinear to turn float32 into float64. We keep the dtype of X.": [
        "test_dtype_match[*-liblinear]",
    ],
    "It wants newton-cholesky to fall back on L-BFGS, and to warn in that one's name.": [
        "test_newton_cholesky_fallback_to_lbfgs",
    ],
    "It wants the iterates of SAG after a fixed number of epochs, short of the optimum.": [
        "test_binary_classifier_class_weight",
        "test_sag_classifier_computed_correctly",
        "test_sag_multiclass_computed_correctly",
    ],
    "It assumes slow convergence. We need one Newton step for either penalty, or three in all.": [
        "test_max_iter[*-max_iter3]",
        "test_max_iter[*-liblinear-*-max_iter2]",
        "test_warm_start_convergence_with_regularizer_decrement",
    ],
    "It wants every iteration that it allows to be used, or to be too few. We need one or two.": [
        "test_lbfgs_solver_error",
        "test_linear_svm_convergence_warnings",
        "test_ridge.py::test_n_iter",
        "test_sparse_input_convergence_warning[*-ElasticNetCV]",
    ],
    "With no penalty and many optima, it wants the one of least norm. We return another.": [
        "test_glm_regression_unpenalized[wide-*-False-*]",
        "test_glm_regression_unpenalized_hstacked_X[wide-*-False-*]",
        "test_glm_regression_unpenalized_vstacked_X[wide-*-False-*]",
        "test_regularization_limits_ridge[asarray-wide-*-zero_alpha]",
        "test_ridge_regression_unpenalized[wide-*-False-*]",
        "test_ridge_regression_unpenalized_hstacked_X[long-*]",
        "test_ridge_regression_unpenalized_hstacked_X[wide-*-False-*]",
        "test_ridge_regression_unpenalized_vstacked_X[wide-*-False-*]",
    ],
    "It wants no convergence in two iterations. We drop its poor start, and then need one.": [
        "test_enet_coordinate_descent_raises_convergence",
        "test_enet_coordinate_descent_sparse",
        "test_sparse_enet_coordinate_descent",
    ],
    "It wants two seeds to stop at different points. Newton steps draw no rows.": [
        "test_liblinear_dual_random_state",
    ],
    "It wants seven digits of a gap of 1e-9. Ours adds 1e-15, to be a bound despite rounding.": [
        "test_lasso_dual_gap",
    ],
    "It wants a Gram matrix to be checked. We never read one.": [
        "test_elasticnet_precompute_incorrect_gram",
        "test_overridden_gram_matrix",
    ],
    "It wants unchecked input to be refused for its order, or overwritten. We do neither.": [
        "test_check_input_false",
        "test_enet_copy_X_False_check_input_False",
    ],
    "It passes get_params() to a private function, and we take the arguments of two releases.": [
        "test_logistic_cv_multinomial_score",
    ],
    "It wants the same error as scikit-learn's own descent makes at the default tol.": [
        "test_1d_multioutput_enet_and_multitask_enet_cv",
        "test_1d_multioutput_lasso_and_multitask_lasso_cv",
    ],
    "It wants the refit to call scikit-learn's own Lasso.": [
        "test_lassoCV_does_not_set_precompute"
    ],
    "It wants a ValueError for an unknown keyword, where we raise Python's TypeError.": [
        "test_path_unknown_parameter",
    ],
    "It wants a Tweedie power or link that we refuse, as it is not convex in every margin.": [
        "test_glm_log_regression[estimator[235]-*]",
        "test_tweedie_link_argument[identity-*]",
        "test_tweedie_link_auto[3-*]",
        "test_tweedie_score[identity-[123]*]",
        "test_tweedie_score[log-[03]]",
    ],
    "It wants Crammer and Singer's joint loss, which we refuse.": [
        "test_crammer_singer_binary",
        "test_linearsvc_crammer_singer",
    ],
    "It reads the link from a private attribute.": [
        "test_tweedie_link_argument[log-*]",
        "test_tweedie_link_auto[[012]-*]",
    ],
    "It wants `solver_` to name one of scikit-learn's.": ["test_ridge_regression"],
}

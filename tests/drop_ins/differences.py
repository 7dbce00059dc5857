"""Which of scikit-learn's own tests fail on pyhog's classes, and why.

Each reason lists tests, as `module:test`, with a pattern for the failing statement and its error.
So a listed test that fails at any other assertion is still a failure.
"""

import re

NO_ERROR, NO_WARNING, OTHER_WORDS = "DID NOT RAISE", "DID NOT WARN", "Regex pattern did not match"
UNDER_A_MILLIONTH = r"Max absolute difference[^:]*: [\d.]+e-(0[7-9]|1\d)"
UNDER_A_THOUSANDTH = r"Max absolute difference[^:]*: (0\.000|[\d.]+e-)"

DIFFERENCES = {
    "a parameter is refused by name": {
        ".*": r"does not support (power|link|solver_options)=",
    },
    "the error or warning is in other words": {
        "coordinate_descent:enet_nonfinite_params": OTHER_WORDS,
        "coordinate_descent:(enet_l1_ratio|cv_estimators_reject_params_\\w+)": OTHER_WORDS,
        "coordinate_descent:enet_coordinate_descent_raises_convergence": OTHER_WORDS,
        "glm:glm_wrong_y_range": OTHER_WORDS,
        "logistic:(nan|max_iter|l1_ratio_non_elasticnet|penalty_none)": OTHER_WORDS,
        "logistic:lr_penalty_l1ratio_incompatible": OTHER_WORDS,
        "ridge:ridge_individual_penalties": OTHER_WORDS,
        "sag:classifier_single_class": OTHER_WORDS,
    },
    "pyhog fits what one of scikit-learn's solvers refuses or warns of": {
        "coordinate_descent:(check_input_false|elasticnet_precompute_incorrect_gram)": NO_ERROR,
        "coordinate_descent:(lasso_alpha_warning|overridden_gram_matrix)": NO_WARNING,
        "glm:glm_l1_ratio_solver_raises": "does not support l1_ratio > 0",
        "glm:linalg_warning_with_newton_solver": NO_WARNING,
        "logistic:(check_solver_option|large_sparse_matrix)": NO_ERROR,
        "logistic:liblinear_(with_large_values|multiclass_raises)": NO_ERROR,
        "ridge:raises_value_error_if_sample_weights_greater_than_1d": NO_ERROR,
        "quantile:(error_interior_point_future|incompatible_solver_for_sparse_input)": NO_ERROR,
        "ridge:ridge_(fit_intercept_sparse_error|positive_error_test)": NO_ERROR,
        "ridge:ridge_fit_intercept_sparse_sag": NO_WARNING,
        "sag:(step_size_alpha_error|sag_classifier_raises_error)": NO_ERROR,
    },
    "it counts a solver's iterations, or compares with where that solver stops": {
        "coordinate_descent:enet_coordinate_descent_raises_convergence": NO_WARNING,
        "coordinate_descent:warm_start_convergence(_with_regularizer_decrement)?": "n_iter",
        "coordinate_descent:sparse_input_convergence_warning": NO_WARNING,
        r"coordinate_descent:1d_multioutput_\w+_cv": UNDER_A_THOUSANDTH,
        "logistic:liblinear_dual_random_state": NO_ERROR,
        "logistic:logreg_l1": "stopped after 20 epochs",
        "logistic:max_iter": f"{NO_WARNING}|stopped after",
        "logistic:newton_cholesky_fallback_to_lbfgs": "ConvergenceWarning|n_iter",
        "ridge:lbfgs_solver_error": NO_WARNING,
        "ridge:n_iter": "n_iter_",
        "sag:binary_classifier_class_weight": "spweights",
        "sag:sag_(classifier|multiclass)_computed_correctly": "clf2",
        "sparse_coordinate_descent:(sparse_)?enet_coordinate_descent(_sparse)?": NO_WARNING,
    },
    "tol bounds the objective's relative gap, at 1e-12 or more, and not the gradient": {
        "coordinate_descent:lasso_dual_gap": UNDER_A_MILLIONTH,
        "glm:(glm_regression(_[hv]stacked_X)?|warm_start)": (
            rf"{UNDER_A_MILLIONTH}|Obtained: (-?\d\.\d{{5}}).*Expected: \2"
        ),
        "glm:newton_cholesky_heavy_tailed_features": "gradient|n_iter_",
        "logistic:(consistency_path|logistic_cv(_multinomial_score)?)": UNDER_A_THOUSANDTH,
        "logistic:logistic_(regression_cv_refit|glmnet_L1)": UNDER_A_MILLIONTH,
        "logistic:LogisticRegression_elastic_net_objective": "enet_objective",
    },
    "it reads which solver ran, or its private state": {
        "coordinate_descent:enet_copy_X_False_check_input_False": "original_X",
        "coordinate_descent:lassoCV_does_not_set_precompute": "calls",
        "glm:tweedie_link_(argument|auto)": "_base_loss",
        "ridge:ridge_regression": "solver_ == solver",
    },
    "scikit-learn's notices of deprecation are not repeated": {
        r"logistic:(\w+_deprecated|logisticregression_warns_with_n_jobs)": "FutureWarning",
        "logistic:lr_penalty_l1ratio_incompatible": NO_WARNING,
    },
    "callbacks are not called, with a warning, and fit takes no metadata for them": {
        r"logistic:\w*callback\w*": "count_hooks|n_iter_|rec_begin|unexpected keyword",
        r"logistic:\w+_without_enabling_metadata_routing": "unexpected keyword",
    },
    "the array API is not supported": {
        "(glm|logistic):tags": "array_api_support",
    },
}


def reason_for(test, failure):
    name = test.partition("[")[0]
    for reason, tests in DIFFERENCES.items():
        for pattern, sign in tests.items():
            if re.fullmatch(pattern, name) and re.search(sign, failure, re.DOTALL):
                return reason
    return None

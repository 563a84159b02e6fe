"""The models behind the fixtures of format version 3, which are never written again."""

from estimators.helpers import final_model, make

from sklearn_brbvs.datasets import load_retinopathy

X, Y = load_retinopathy(return_X_y=True)
CASES = {
    "treated": lambda: make(
        "regressor", formula1="type", formula2="type", treated=1, margin_names=("laser", "none")
    ).fit(X, Y),
    "selector": lambda: make("stepwise", criterion="AIC", max_steps=9).fit(X, Y),
}


def answers(estimator):
    table = (
        estimator.predict_table(X[:2], 24).drop(columns=["follow_up1", "follow_up2"]).to_numpy(dtype=float)
    )
    return [*table.ravel().tolist(), *final_model(estimator).follow_up_]

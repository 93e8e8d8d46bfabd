"""Cox's proportional hazards model, with shape terms in its log hazard.

`risk_sets` says who is at risk when, and `partial` is the partial likelihood at one predictor.
`pairs` speeds up its Hessian in small strata. `loss` offers the likelihood to the shared solver and
inference. `jumps` and `separation` deal with optima that lie at infinity. The rest reads the user's
input, and makes the results.
"""

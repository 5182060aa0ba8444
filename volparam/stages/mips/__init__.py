"""Stage 3, MIPS: the least conformal distortion (section 4.3).

- `stage`: the order of the steps.
- `search`: descent on ∫ D_con² (eqs. 6 and 14), with a proof after each round.
- `nlp`: the same energy for IPOPT, with or without constraints.
- `bounds`: bounds on det J, which keep what stage 2 gained.
- `worst_samples` and `angles`: the worst κ of one patch, and the worst scaled Jacobian of several.
- `accuracy`: the error estimate of `--objective accuracy`.
"""

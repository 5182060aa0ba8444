"""Stage 2, the bijective map (section 4.2).

- `stage`: the order of the steps, and knot insertion where the net is too coarse.
- `warm_start`: descent that removes most folds first. It is not in the paper.
- `coarse_to_fine`: the loop over levels of collocation (section 4.2.3).
- `collocation`: where the points go (section 4.2.3).
- `subdomains`: divide and conquer (section 4.2.4).
- `max_min`: the max-min problem as an NLP (section 4.2.2, eq. 12).
- `unfold`: that problem on a sub-domain of a folded map, and on the whole interior.
- `lowest_det`: that problem on a valid map, to reach δ.
"""

"""The paper's method (Pan, Chen and Tong, arXiv 1902.00650, Algorithm 1). Each stage maps a map to a map.

`harmonic` is section 4.1, `bijective/` is section 4.2 and `mips/` is section 4.3. Sections and equations
cited anywhere in this package are the paper's. `initial` and `safeguard` are additions: a start from an
earlier result, and the promise never to make a valid input worse.
"""
